"""A plain serial reader's part of the configuration."""

from typing import Literal

from pydantic import Field

from readerd.drivers.card_numbers import Length, Notation
from readerd.drivers.settings import SerialSettings

Format = Literal["em4100", "7941e", "line"]


class PlainSerialSettings(SerialSettings):
    """The settings of a reader with `driver: serial`."""

    baud: int = Field(default=9600, ge=50, le=4_000_000)
    """The reader's speed. Parallax readers have 2400."""
    format: Format = "em4100"
    """The frames that the reader sends."""
    notation: Notation = "opaque"
    """With `format: line`: how the reader writes a uid. `opaque` reports the digits as they are."""
    length: Length | None = None
    """With `format: line`: the characters in a number, or `any`. By default, the notation's."""

    def reports_departures(self) -> bool:
        """A tag stays while it is repeated. One that is sent only once departs after `hold`."""
        return True

    def ineffective(self) -> dict[str, str]:
        reasons = {"listen_only": "nothing is ever sent to a reader of this family"}
        if self.format != "line":
            reasons |= dict.fromkeys(("notation", "length"), "it needs 'format: line'")
        return {name: why for name, why in reasons.items() if name in self.model_fields_set}
