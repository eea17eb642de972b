"""The commands for ISO 14443 type B cards, which need a reader with the CLRC632 chip."""

from typing import Literal

from pydantic import Field

from readerd.cards.identify import type_b_tag
from readerd.cards.iso14443_4 import FRAME_SIZES, FrameSize
from readerd.command import CardBytes, R
from readerd.drivers.packing import Bytes, Number
from readerd.drivers.parsec.codec import MAX_DATA
from readerd.drivers.parsec.commands.base import BlockExchange, CardCommand, Cid, FourBytes
from readerd.drivers.parsec.statuses import TABLE
from readerd.events import Tag
from readerd.values import Byte, HexBytes, Record


class _TypeBCommand(CardCommand[R]):
    """A command in type B mode."""

    MODES = ("iso14443b",)
    STATUSES = TABLE.meanings(1, 2, 40, 60)


class _Request(_TypeBCommand[Tag]):
    """A command that a type B card answers with its ATQB."""

    REPLY = (12,)
    STATUSES = TABLE.meanings(1, 2, 21, 40, 60)

    @classmethod
    def parse(cls, data: bytes) -> Tag:
        return type_b_tag(data)


class RequestB(_Request):
    """Ask for type B cards, and get the one that answers in the first slot."""

    CODE = 0x71
    WIRE = (Bytes("prefix", 1), Number("afi"), Bytes("parameter", 1))

    cards: Literal["idle", "all"] = "all"
    """`idle` (REQB) leaves halted cards out; `all` (WUPB) wakes them."""
    slots: Literal[1, 2, 4, 8, 16] = 1
    afi: Byte = 0
    """The application family; 0 is any."""

    @property
    def prefix(self) -> bytes:
        return b"\x05"

    @property
    def parameter(self) -> bytes:
        return bytes([(self.cards == "all") << 3 | self.slots.bit_length() - 1])


class SlotMarker(_Request):
    """After `request_b`, get the card that answers in a later slot."""

    CODE = 0x76
    WIRE = (Number("slot"),)

    slot: int = Field(ge=2, le=16)


class Attributes(Record):
    mbli: int
    cid: int


class Attrib(_TypeBCommand[Attributes]):
    """Select a type B card, which takes it to ISO 14443-4."""

    CODE = 0x62
    WIRE = (
        Bytes("pupi", 4),
        Number("timing"),
        Bytes("sizes", 1),
        Number("protocol"),
        Number("cid"),
    )
    REPLY = (1,)

    pupi: FourBytes
    """The card's uid."""
    timing: Byte = 0
    """Param 1 of ISO 14443-3: the guard times, and whether SOF and EOF are needed."""
    frame_size: FrameSize = 64
    """The longest block that the card may send. Up to firmware 3.5, at most 64."""
    bit_rates: int = Field(default=0, ge=0, le=15)
    """The upper half of Param 2; 0 is 106 kbit/s both ways."""
    protocol: int = Field(default=1, ge=0, le=15)
    """Param 3; 1 is ISO 14443-4."""
    cid: Cid = 0

    @property
    def sizes(self) -> bytes:
        return bytes([self.bit_rates << 4 | FRAME_SIZES.index(self.frame_size)])

    @classmethod
    def parse(cls, data: bytes) -> Attributes:
        return Attributes(mbli=data[0] >> 4, cid=data[0] & 15)


class HaltB(_TypeBCommand[None]):
    """Halt a type B card that has answered `request_b`."""

    CODE = 0x67
    WIRE = (Bytes("pupi", 4),)
    REPLY = (1,)

    pupi: FourBytes
    """The card's uid."""

    @classmethod
    def parse(cls, data: bytes) -> None:
        return None


class Deselect(_TypeBCommand[HexBytes]):
    """Halt the type B card that `attrib` selected, and get its copy of the request."""

    CODE = 0x44
    WIRE = (Bytes("prologue", 2),)
    REPLY = (1, 2)

    cid: Cid | None = None
    """By default, the block carries none."""

    @property
    def prologue(self) -> bytes:
        return b"\xc2\x00" if self.cid is None else bytes([0xCA, self.cid])


class ExchangeBlockB(BlockExchange):
    """Send a raw block to the selected type B card."""

    CODE = 0x5A
    WIRE = (Bytes("data"),)
    MODES = ("iso14443b",)
    STATUSES = TABLE.meanings(1, 2, 40, 60)

    data: CardBytes = Field(min_length=1, max_length=MAX_DATA)
