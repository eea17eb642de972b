"""The three formats of readers that only send: `em4100`, `7941e` and `line`."""

import re
from dataclasses import dataclass
from functools import reduce
from operator import xor

from readerd.drivers.card_numbers import MAX_LENGTH, NumberFormat
from readerd.events import Tag
from readerd.links.codec import Codec, LengthCodec
from readerd.values import to_hex

_STX, _ETX = 0x02, 0x03
_HEX_DIGITS = b"0123456789ABCDEFabcdef"
# The check is one raw byte, or two digits with or without CR LF. A raw check can be STX or ETX.
_EM4100 = re.compile(rb"\x02([0-9A-F]{10})(?:(.)|([0-9A-F]{2})(?:\r\n)?)\x03", re.S | re.I)
_SHORTEST_EM4100 = 13
# The technology and product, by a 7941E frame's length and type.
_7941E_CARDS = {
    (10, 0x02): ("em4100", None),
    (9, 0x01): ("iso14443a", "mifare_classic_1k"),
    (12, 0x01): ("iso14443a", "mifare_classic_1k"),
    (9, 0x03): ("iso14443a", "mifare_classic_4k"),
    (12, 0x03): ("iso14443a", "mifare_classic_4k"),
}
_7941E_LENGTHS = {length for length, _ in _7941E_CARDS}
_LINE_PART = re.compile(rb"([^\r\n]*)([\r\n]?)")
_TEXT = re.compile(rb"[ -~]{0,%d}" % MAX_LENGTH)


@dataclass(frozen=True, slots=True)
class Frame:
    """One report of a tag."""

    raw: bytes
    format: str
    tag: Tag


def checksum(data: bytes) -> int:
    """Returns the XOR of the bytes."""
    return reduce(xor, data, 0)


class FrameCodec(LengthCodec[Frame]):
    """Finds the frames of `em4100`, of `7941e` or of both, which their second byte tells apart."""

    def __init__(self, *formats: str) -> None:
        super().__init__()
        self._formats = formats
        self._has_hex_checks = False

    def measure(self, data: bytes, start: int) -> int:
        if data[start] != _STX:
            return 0
        head = data[start + 1 : start + 14]
        if not head:
            return 2
        if head[0] in _7941E_LENGTHS:
            return head[0] if "7941e" in self._formats else 0
        if "em4100" not in self._formats or head[:10].strip(_HEX_DIGITS):
            return 0
        if len(head) < 12 or head[11] == _ETX:
            return _SHORTEST_EM4100
        return 16 if head[12:] == b"\r" else 14

    def parse(self, raw: bytes) -> Frame | None:
        return _parse_7941e(raw) if raw[1] in _7941E_LENGTHS else self._parse_em4100(raw)

    def _parse_em4100(self, raw: bytes) -> Frame | None:
        match = _EM4100.fullmatch(raw)
        if not match:
            return None
        uid, raw_check, hex_check = bytes.fromhex(match[1].decode()), match[2], match[3]
        if checksum(uid) != (int(hex_check, 16) if hex_check else raw_check[0]) or not any(uid):
            return None
        if hex_check:
            self._has_hex_checks = True
        elif self._has_hex_checks and raw_check in _HEX_DIGITS:
            # This reader sends 14 bytes, and one was lost. By chance, the rest has a valid check.
            return None
        return Frame(raw, "em4100", Tag(to_hex(uid), "em4100"))


def _parse_7941e(raw: bytes) -> Frame | None:
    card, uid = _7941E_CARDS.get((raw[1], raw[2])), raw[3:-2]
    if card is None or raw[-1] != _ETX or checksum(raw[1:-1]) or not any(uid):
        return None
    return Frame(raw, "7941e", Tag(to_hex(uid), card[0], product=card[1]))


class LineCodec(Codec[Frame]):
    """Finds card numbers that end with CR or LF.

    With `may_be_cut`, the input may begin inside a line. Unless the length would show that, the
    first line is then discarded.
    """

    def __init__(self, numbers: NumberFormat, *, may_be_cut: bool = False) -> None:
        super().__init__()
        self._numbers = numbers
        self._may_be_cut = may_be_cut and not numbers.has_fixed_length
        self._is_counted = False
        """The line in the buffer is noise, and has been counted as a bad frame."""

    def feed(self, data: bytes) -> list[Frame]:
        frames = []
        for text, end in _LINE_PART.findall(data):
            line = self.buffer + text
            # Count noise at once, not at its end: it may be hiding a resting tag.
            if not self._is_counted and not _TEXT.fullmatch(line):
                self._is_counted = True
                self.bad_frames += 1
            self.buffer = line[-MAX_LENGTH:]
            if end and (frame := self._end_line(end)):
                frames.append(frame)
        return frames

    def line_was_quiet(self) -> None:
        """Trusts the first line, unless part of one has come since the port was opened."""
        self._may_be_cut &= bool(self.buffer)

    def reset(self) -> None:
        if self.buffer:
            # If this was the start of a number, its rest may still come, as after a network stall.
            is_start = not self._is_counted and self.buffer[0] in _HEX_DIGITS
            self._may_be_cut = is_start and not self._numbers.has_fixed_length
            self.bad_frames += not self._is_counted
            self.buffer, self._is_counted = b"", False

    def _end_line(self, end: bytes) -> Frame | None:
        line, is_counted, may_be_cut = self.buffer, self._is_counted, self._may_be_cut
        self.buffer, self._is_counted, self._may_be_cut = b"", False, False
        if is_counted or not line:
            return None
        try:
            tag = None if may_be_cut else self._numbers.read(line.decode())
        except ValueError:
            tag = None
        self.bad_frames += tag is None
        return Frame(line + end, "line", tag) if tag else None
