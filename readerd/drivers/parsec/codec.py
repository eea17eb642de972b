"""Frames: 02, target, source, 00, the command or result, the data's length, the data, CRC, 03."""

from dataclasses import dataclass
from typing import Literal

from readerd.links.codec import LengthCodec

Crc = Literal["with_stx", "without_stx"]
"""The manual does not say whether the CRC covers the leading 02."""

CRC_FORMS: tuple[Crc, ...] = ("with_stx", "without_stx")
STX, ETX = 0x02, 0x03
HOST = ANYONE = 0x00
MAX_DATA = 254
OVERHEAD = 8
_HEADER = 6
_COMMANDS_WITHOUT_DATA = (0x1D, 0x21, 0x3F, 0x68)


def _remainder(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (0x8C if byte & 1 else 0)
    return byte


_TABLE = bytes(map(_remainder, range(256)))


@dataclass(frozen=True, slots=True)
class Frame:
    """A request or reply with a valid CRC, and the form of that CRC."""

    raw: bytes
    crc: Crc

    @property
    def target(self) -> int:
        return self.raw[1]

    @property
    def source(self) -> int:
        return self.raw[2]

    @property
    def code(self) -> int:
        """A request's command, or a reply's result."""
        return self.raw[4]

    @property
    def data(self) -> bytes:
        return self.raw[_HEADER:-2]

    @property
    def is_request(self) -> bool:
        """Whether this is a request. Replies have the same form, but data only with result 0."""
        if not self.code or (self.target == HOST and self.source != HOST):
            return False
        return bool(self.data) or self.code in _COMMANDS_WITHOUT_DATA

    def answers(self, address: int) -> bool:
        """Whether this can be the reply to a request that went to `address`."""
        return not self.is_request and address in (ANYONE, self.source)


def crc8(data: bytes) -> int:
    """CRC-8/MAXIM."""
    crc = 0
    for byte in data:
        crc = _TABLE[crc ^ byte]
    return crc


def checksum(body: bytes, crc: Crc) -> int:
    """Returns the CRC of `body`, a frame up to its CRC. The two forms always differ."""
    return crc8(body if crc == "with_stx" else body[1:])


def encode(code: int, data: bytes, crc: Crc, *, target: int = HOST, source: int = HOST) -> bytes:
    """Returns a whole frame. `code` is the command or the result."""
    body = bytes([STX, target, source, 0, code, len(data)]) + data
    return body + bytes([checksum(body, crc), ETX])


class ParsecCodec(LengthCodec[Frame]):
    """Finds frames with either form of the CRC, since the readers on a bus may differ."""

    def measure(self, data: bytes, start: int) -> int:
        if data[start] != STX:
            return 0
        if len(data) - start < _HEADER:
            return OVERHEAD
        length = data[start + 5]
        return length + OVERHEAD if not data[start + 3] and length <= MAX_DATA else 0

    def parse(self, raw: bytes) -> Frame | None:
        if raw[-1] == ETX:
            for crc in CRC_FORMS:
                if checksum(raw[:-2], crc) == raw[-2]:
                    return Frame(raw, crc)
        return None
