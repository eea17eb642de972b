"""A Parsec reader's part of the configuration."""

from typing import Literal, Self

from pydantic import Field

from readerd.drivers.parsec.codec import ANYONE, Crc
from readerd.drivers.parsec.commands.general import Baud
from readerd.drivers.settings import SerialSettings
from readerd.values import Duration

Technology = Literal["iso14443a", "iso14443b"]


class ParsecSettings(SerialSettings):
    baud: Baud | None = None
    """The reader's speed. By default, whichever of the factory speeds it answers at."""
    address: int = Field(default=ANYONE, ge=0, le=254)
    """The reader's address on an RS-485 bus. Every reader answers 0, so that is for one alone."""
    crc: Crc | None = None
    """Whether the CRC covers a frame's first byte. By default, set-up finds that out."""
    interval: Duration = Field(default=0.1, ge=0.001, le=5)
    """The time between polls."""
    technologies: tuple[Technology, ...] = Field(default=("iso14443a",), min_length=1)
    """The cards to look for. `iso14443b` needs a reader with the CLRC632 chip."""
    power: Literal["high", "low"] = "high"
    """The strength of the field."""

    def ineffective(self) -> dict[str, str]:
        if self.listen_only:
            return dict.fromkeys(("interval", "power"), "with listen_only, the other host sets it")
        return {"hold": "polls end a presentation; to ignore a tag that returns, set debounce"}

    def clash(self, other: Self) -> str | None:
        if ANYONE in (self.address, other.address):
            return "on a bus each reader needs an address from 1 to 254, since all answer 0"
        if self.address == other.address:
            return f"both have the address {self.address}"
        if self.baud and other.baud and self.baud != other.baud:
            return f"a bus has one speed, not {self.baud} and {other.baud}"
        for name in ("rs485", "listen_only"):
            if getattr(self, name) != getattr(other, name):
                return f"the readers on a bus need the same {name}"
        return None
