"""The commands for ISO 14443 type A cards."""

from typing import Literal

from pydantic import Field

from readerd.cards.classic import block_danger
from readerd.cards.identify import type_a_tag
from readerd.cards.iso14443_4 import FRAME_SIZES, FrameSize
from readerd.command import CardBytes, R
from readerd.drivers.packing import Bytes, Choice, Number
from readerd.drivers.page_guard import page_danger
from readerd.drivers.parsec.codec import MAX_DATA
from readerd.drivers.parsec.commands.base import BlockExchange, CardCommand, Cid, FourBytes
from readerd.drivers.parsec.statuses import NO_ANSWER_IN_TIME, TABLE
from readerd.errors import NoCardError, ReaderdError
from readerd.events import Tag
from readerd.values import HexBytes

READ, WRITE_BLOCK, WRITE_PAGE = 0x30, 0xA0, 0xA2
_CARDS = Choice("cards", {"idle": 0x26, "all": 0x52})
_LEVEL = Choice("level", {1: 0x93, 2: 0x95, 3: 0x97})
_CASCADE_TAG = b"\x88"
INCOMPLETE_UID = 0x04
"""The bit of a SAK that announces another cascade level."""


def cascade(uid: bytes) -> list[bytes]:
    """The four bytes that stand for this UID at each cascade level."""
    return [uid] if len(uid) <= 4 else [_CASCADE_TAG + uid[:3], *cascade(uid[3:])]


def _is_atqa(number: int) -> bool:
    """The top four bits are reserved, and exactly one of the low five is set."""
    return number < 0x1000 and (number & 0x1F).bit_count() == 1


class _SelectionCommand(CardCommand[R]):
    """A step in finding or selecting a type A card, which works in both modes."""

    MODES = ("mifare", "iso14443a")


class RequestA(_SelectionCommand[int]):
    """Ask for type A cards, and get the ATQA."""

    CODE = 0x72
    WIRE = (_CARDS,)
    REPLY = (2,)
    STATUSES = TABLE.meanings(1, 11, 40, 60)

    cards: Literal["idle", "all"] = "all"
    """`idle` (REQA) leaves halted cards out; `all` (WUPA) wakes them."""

    @classmethod
    def parse(cls, data: bytes) -> int:
        # Cards send the low byte first, and the manual draws it last. Only one order makes sense.
        usual, other = int.from_bytes(data, "little"), int.from_bytes(data, "big")
        return other if _is_atqa(other) and not _is_atqa(usual) else usual


class CascAnticollisionA(_SelectionCommand[HexBytes]):
    """After `request_a`, get one card's four UID bytes at a cascade level."""

    CODE = 0x61
    WIRE = (Bytes("uid", 4), Number("bits"), _LEVEL)
    REPLY = (4,)
    STATUSES = TABLE.meanings(1, 8, 24, 40, 60)

    level: Literal[1, 2, 3] = 1
    uid: FourBytes = Field(default_factory=lambda: bytes(4))
    """What is known of the four bytes."""
    bits: int = Field(default=0, ge=0, le=32)
    """How many of their bits are known."""


class CascSelectA(_SelectionCommand[int]):
    """Select the card with these four UID bytes at a cascade level, and get its SAK."""

    CODE = 0x73
    WIRE = (Bytes("uid", 4), _LEVEL)
    REPLY = (1,)
    STATUSES = TABLE.meanings(1, 40, 60)

    uid: FourBytes
    level: Literal[1, 2, 3] = 1

    @classmethod
    def parse(cls, data: bytes) -> int:
        return data[0]


class ActivateA(_SelectionCommand[Tag]):
    """Find and select a type A card. One that is selected already does not answer."""

    CODE = 0x49
    WIRE = (_CARDS,)
    REPLY = (7, 10, 13)
    STATUSES = TABLE.meanings(1, 8, 11, 24, 28, 40, 48, 60)

    cards: Literal["idle", "all"] = "all"
    """`idle` (REQA) leaves halted cards out; `all` (WUPA) wakes them."""

    @classmethod
    def parse(cls, data: bytes) -> Tag:
        return type_a_tag(data[3:], RequestA.parse(data[:2]), data[2])


class Rats(CardCommand[HexBytes]):
    """Take the selected type A card to ISO 14443-4, and get its ATS."""

    CODE = 0x4A
    WIRE = (Bytes("parameter", 1),)
    REPLY = range(1, MAX_DATA + 1)
    MODES = ("iso14443a",)
    STATUSES = TABLE.meanings(1, 12, 40, 60)

    frame_size: FrameSize = 64
    """The longest block that the card may send. Up to firmware 3.5, at most 64."""
    cid: Cid = 0

    @property
    def parameter(self) -> bytes:
        return bytes([FRAME_SIZES.index(self.frame_size) << 4 | self.cid])


class HaltA(_SelectionCommand[None]):
    """Halt the selected type A card."""

    CODE = 0x68
    STATUSES = TABLE.meanings(40)


class ExchangeBlockA(BlockExchange):
    """Send raw bytes to the selected type A card. A write to a dangerous page needs force."""

    CODE = 0x59
    WIRE = (Choice("crc", {False: 0, True: 1}), Bytes("data"))
    MODES = ("iso14443a",)
    STATUSES = TABLE.meanings(2, NO_ANSWER_IN_TIME, 40, 60)

    data: CardBytes = Field(min_length=1, max_length=MAX_DATA - 1)
    """Up to firmware 3.5, at most 63 bytes."""
    crc: bool = True
    """Have the reader add the card's CRC, and check that of the answer."""

    @property
    def written_page(self) -> int | None:
        """The page that an Ultralight would write if it got these bytes."""
        shortest = {WRITE_BLOCK: 2, WRITE_PAGE: 6}.get(self.data[0])
        return self.data[1] if shortest and len(self.data) >= shortest else None

    def danger(self) -> str:
        if (page := self.written_page) is None:
            return ""
        return (block_danger(page) if self.data[0] == WRITE_BLOCK else "") or page_danger(page)

    @classmethod
    def error(cls, status: int) -> ReaderdError:
        if status == NO_ANSWER_IN_TIME:
            return NoCardError(f"{cls.NAME}: no card answers (result {status})", code=status)
        return super().error(status)
