"""A keyboard reader's part of the configuration."""

import os

from pydantic import Field, ValidationInfo, field_validator

from readerd.drivers.card_numbers import Length, Notation
from readerd.drivers.settings import ReaderSettings, beside_file
from readerd.links.address import scheme_of
from readerd.values import Duration


class KeyboardSettings(ReaderSettings):
    """The settings of a reader with `driver: keyboard`."""

    port: str = Field(min_length=1)
    """The reader's event device, such as /dev/input/by-id/...-event-kbd. readerd grabs it."""
    notation: Notation = "opaque"
    """How the reader writes a uid. `opaque` reports the digits as they are."""
    length: Length | None = None
    """The characters in a number, or `any`. By default, the notation's."""
    pause: Duration = Field(default=0.2, ge=0.02, le=0.8)
    """The silence that ends a number, for readers that type no Enter or Tab."""

    @field_validator("port")
    @classmethod
    def _check_port(cls, port: str, info: ValidationInfo) -> str:
        if scheme_of(port):
            raise ValueError("expected the path of an event device, under /dev/input/by-id")
        return str(beside_file(port, info))

    @field_validator("confirmations")
    @classmethod
    def _check_confirmations(cls, confirmations: int) -> int:
        if confirmations > 1:
            raise ValueError("must be 1, because this reader types each tag only once")
        return confirmations

    def endpoint(self) -> str:
        return os.path.realpath(self.port)

    def reports_departures(self) -> bool:
        return False

    def ineffective(self) -> dict[str, str]:
        reasons = {
            "hold": "a typed tag departs at once; to ignore one that returns, use 'debounce'",
            "listen_only": "nothing is ever sent to a keyboard reader, and it is always grabbed",
        }
        return {name: why for name, why in reasons.items() if name in self.model_fields_set}
