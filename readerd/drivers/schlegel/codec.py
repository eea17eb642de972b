"""The frame format: 50 (or F0 for an error), data length, command, data, XOR checksum."""

from dataclasses import dataclass
from functools import reduce
from operator import xor

from readerd.cards.identify import iso15693_tag, type_a_tag
from readerd.events import Tag
from readerd.links.codec import LengthCodec

START, ERROR = 0x50, 0xF0
MAX_DATA = 506
OVERHEAD = 5
REPORTING = 0x23
TYPE_A, VICINITY = 0x01, 0x04
ENTERED, LEFT, STILL_THERE = 0x01, 0x02, 0x04
_PUSH_HEADER = 5


@dataclass(frozen=True, slots=True)
class Frame:
    """One request, reply or push with a valid checksum."""

    raw: bytes

    @property
    def command(self) -> int:
        return self.raw[3]

    @property
    def data(self) -> bytes:
        return self.raw[4:-1]

    @property
    def status(self) -> int | None:
        """None unless this is an error frame."""
        return self.raw[4] if self.raw[0] == ERROR else None

    @property
    def is_push(self) -> bool:
        return self.command == REPORTING and len(self.raw) > OVERHEAD + _PUSH_HEADER


def checksum(data: bytes) -> int:
    return reduce(xor, data, 0)


def encode(command: int, data: bytes = b"", start: int = START) -> bytes:
    """Builds a frame."""
    body = bytes([start, *len(data).to_bytes(2), command]) + data
    return body + bytes([checksum(body)])


def parse_type_a(data: bytes) -> Tag:
    """Parses ATQA (low byte first), SAK, UID length and UID. Raises ValueError."""
    if len(data) < 4 or len(data) != 4 + data[3]:
        raise ValueError("the UID does not match its length byte")
    return type_a_tag(data[4:], int.from_bytes(data[:2], "little"), data[2])


def parse_push(frame: Frame) -> tuple[int, Tag]:
    """Returns a push's notice (ENTERED, LEFT or STILL_THERE) and its tag. Raises ValueError."""
    data = frame.data
    card_type, notice, card = data[0], data[3], data[_PUSH_HEADER:]
    if notice not in (ENTERED, LEFT, STILL_THERE):
        raise ValueError(f"unknown notice {notice:02X}")
    if card_type == TYPE_A:
        return notice, parse_type_a(card)
    if card_type == VICINITY:
        return notice, iso15693_tag(card[::-1])
    raise ValueError(f"unknown card type {card_type:02X}")


class SchlegelCodec(LengthCodec[Frame]):
    """Splits the byte stream into frames."""

    def measure(self, data: bytes, start: int) -> int:
        if data[start] not in (START, ERROR):
            return 0
        if len(data) - start < 3:
            return OVERHEAD
        length = data[start + 1] << 8 | data[start + 2]
        is_possible = length == 1 if data[start] == ERROR else length <= MAX_DATA
        return length + OVERHEAD if is_possible else 0

    def parse(self, raw: bytes) -> Frame | None:
        return None if checksum(raw) else Frame(raw)
