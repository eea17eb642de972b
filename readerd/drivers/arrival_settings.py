"""The reader settings `read` and `verify`: what is done with a card when it arrives."""

import codecs
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from readerd.values import HexBytes, Input

MAX_READ_SIZE = 1024
"""The most bytes of a card that go into an event."""


class ReadRange(Input):
    """A range of a card's memory."""

    address: int = Field(ge=0, le=65535)
    """The first block, page, register or byte, as in `readerd read`."""
    count: int = Field(default=1, ge=1, le=MAX_READ_SIZE)
    """How many of them."""
    encoding: str | None = None
    """Also give the bytes as text in this encoding, such as `ascii` or `utf-8`."""
    key: str | None = None
    """The name of the card's key in `keys`."""
    key_type: Literal["A", "B"] = "A"
    """Which key of a MIFARE Classic sector that is."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            if encoding is not None:
                b"A".decode(codecs.lookup(encoding).name, "replace")
        except (LookupError, ValueError):
            raise ValueError("expected a text encoding, such as ascii, utf-8 or latin-1") from None
        return encoding


class Verification(Input):
    """A DESFire application whose key each card must prove that it holds."""

    application: HexBytes
    """The application's id: six hex digits."""
    key: str
    """The name of the site's AES key in `keys`. Each card's own key is derived from it."""
    system_id: HexBytes = b""
    """More bytes for the derivation, in hex."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if len(self.application) != 3 or not any(self.application):
            raise ValueError("application: expected six hex digits, other than 000000")
        # AN10922 takes 31 bytes, of which the uid has 7 and the application 3.
        if len(self.system_id) > 21:
            raise ValueError("system_id: it has at most 21 bytes")
        return self
