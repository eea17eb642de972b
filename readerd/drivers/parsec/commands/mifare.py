"""The commands for MIFARE Classic and Ultralight. The manual's "sector" is taken as a block."""

from typing import Literal

from pydantic import Field, field_validator

from readerd.cards.classic import BLOCK_SIZE, FACTORY_KEY, block_danger
from readerd.cards.ultralight import PAGE_SIZE
from readerd.command import CardBytes, KeyBytes, R
from readerd.drivers.packing import Bytes, Choice, Number
from readerd.drivers.page_guard import page_danger
from readerd.drivers.parsec.commands.base import CardCommand, FourBytes
from readerd.drivers.parsec.commands.type_a import WRITE_BLOCK, WRITE_PAGE
from readerd.drivers.parsec.statuses import TABLE
from readerd.values import Byte, HexBytes

_KEY_TYPE = Choice("key_type", {"A": 0, "B": 1})


class _MifareCommand(CardCommand[R]):
    """A command on one block, in MIFARE mode."""

    MODES = ("mifare",)

    block: Byte
    """Counted from the start of the card; on an Ultralight or NTAG, the page."""


class _Authentication(_MifareCommand[None]):
    """What both ways of authenticating to a sector share."""

    STATUSES = TABLE.meanings(1, 4, 9, 11, 40, 60)

    uid: FourBytes
    """The last four bytes of the card's UID."""
    key_type: Literal["A", "B"] = "A"


class AuthKey(_Authentication):
    """Open the sector of a MIFARE Classic block."""

    CODE = 0x69
    WIRE = (_KEY_TYPE, Bytes("uid", 4), Bytes("key", 6, secret=True), Number("block"))

    key: KeyBytes = Field(default_factory=lambda: FACTORY_KEY, min_length=6, max_length=6)
    """By default, the factory key."""


class AuthE2(_Authentication):
    """Open the sector of a MIFARE Classic block with a key from the reader's EEPROM."""

    CODE = 0x6A
    WIRE = (Bytes("uid", 4), _KEY_TYPE, Number("slot"), Number("block"))

    slot: int = Field(ge=0, le=15)
    """Which of the stored pairs of keys."""


class ReadMfBlock(_MifareCommand[HexBytes]):
    """Read a MIFARE Classic block, or four pages of an Ultralight or NTAG."""

    CODE = 0x52
    WIRE = (Number("block"),)
    REPLY = (BLOCK_SIZE,)
    STATUSES = TABLE.meanings(1, 10, 18, 40, 60)


class WriteMfBlock(_MifareCommand[None]):
    """Write a block or a page. One that can ruin the card needs force."""

    CODE = 0x57
    WIRE = (
        Choice("unit", {"block": WRITE_BLOCK, "page": WRITE_PAGE}),
        Number("block"),
        Number("length"),
        Bytes("data"),
    )
    STATUSES = TABLE.meanings(1, 10, 15, 40, 60)

    data: CardBytes
    """16 bytes for a MIFARE Classic block, or 4 for a page of an Ultralight or NTAG."""

    @field_validator("data")
    @classmethod
    def _check_length(cls, data: bytes) -> bytes:
        if len(data) not in (BLOCK_SIZE, PAGE_SIZE):
            raise ValueError(f"a block has 16 bytes and a page 4, not {len(data)}")
        return data

    @property
    def unit(self) -> str:
        return "block" if self.length == BLOCK_SIZE else "page"

    @property
    def length(self) -> int:
        return len(self.data)

    def danger(self) -> str:
        if self.unit == "page":
            return page_danger(self.block)
        return block_danger(self.block, self.data)


class MfValue(_MifareCommand[None]):
    """Add to, subtract from or copy a value block, and store the result in `target`."""

    CODE = 0x4C
    WIRE = (
        Choice("operation", {"decrement": 0xC0, "increment": 0xC1, "restore": 0xC2}),
        Number("block"),
        Number("amount", 4),
        Number("target"),
    )
    STATUSES = TABLE.meanings(1, 3, 10, 14, 16, 17, 40, 60, 124, 151)
    NOTE = "The manual does not explain the parameters; they are taken to be those of MIFARE."

    operation: Literal["decrement", "increment", "restore"]
    amount: int = Field(default=0, ge=0, le=2**31 - 1)
    target: Byte

    def danger(self) -> str:
        return block_danger(self.target)
