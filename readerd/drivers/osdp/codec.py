"""OSDP frames, in both directions.

[FF ...] 53 address length(2) control [security block] code data [MAC(4)] CRC(2)
"""

from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

from readerd.links.codec import LengthCodec

MAX_FRAME = 512
MAX_PADDING = 16
MAC_SIZE = 4
BROADCAST = 0x7F
REPLY = 0x80
"""The bit that a reply sets in its address."""

_PADDING, _START = b"\xff", 0x53
_HEADER_SIZE, _MIN_FRAME = 5, 7
_SEQUENCE, _HAS_CRC, _HAS_BLOCK = 0x03, 0x04, 0x08


class Request(IntEnum):
    """The codes of the controller's commands."""

    POLL = 0x60
    ID = 0x61
    CAP = 0x62
    LSTAT = 0x64
    ISTAT = 0x65
    OSTAT = 0x66
    RSTAT = 0x67
    OUT = 0x68
    LED = 0x69
    BUZ = 0x6A
    COMSET = 0x6E
    KEYSET = 0x75
    CHLNG = 0x76
    SCRYPT = 0x77


class Reply(IntEnum):
    """The codes of a reader's replies."""

    ACK = 0x40
    NAK = 0x41
    PDID = 0x45
    PDCAP = 0x46
    LSTATR = 0x48
    ISTATR = 0x49
    OSTATR = 0x4A
    RSTATR = 0x4B
    RAW = 0x50
    FMT = 0x51
    KEYPAD = 0x53
    COM = 0x54
    CCRYPT = 0x76
    RMAC_I = 0x78
    BUSY = 0x79


class Block(IntEnum):
    """The types of security block: four for the handshake, then four for frames with a MAC."""

    CHALLENGE = 0x11
    READER_PROOF = 0x12
    CONTROLLER_PROOF = 0x13
    FIRST_MAC = 0x14
    COMMAND = 0x15
    REPLY = 0x16
    ENCRYPTED_COMMAND = 0x17
    ENCRYPTED_REPLY = 0x18


@dataclass(frozen=True, slots=True, repr=False)  # no repr: the data can be a key or a PIN
class Frame:
    """A frame with a good CRC or checksum. Its MAC, if it has one, is not yet checked."""

    raw: bytes
    address: int
    sequence: int
    block: bytes
    """The security block without its length byte; empty if there is none."""
    code: int
    data: bytes
    mac: bytes

    @property
    def is_reply(self) -> bool:
        """Whether a reader sent it."""
        return bool(self.address & REPLY)

    @property
    def signed(self) -> bytes:
        """The bytes that the MAC covers."""
        return _unpadded(self.raw)[: -len(self.mac) - _check_size(_unpadded(self.raw))]

    def blanked(self) -> bytes:
        """Returns `raw` with the data and the MAC zeroed, and the check made anew."""
        frame, size = _unpadded(self.raw), len(self.data) + len(self.mac)
        head = frame[: -size - _check_size(frame)]
        return self.raw[: -len(frame)] + _with_check(head + bytes(size))


def message(address: int, sequence: int, code: int, data: bytes, block: bytes = b"") -> bytes:
    """Returns a frame from its start byte to the end of its data, with the final length."""
    body = (bytes([len(block) + 1]) + block if block else b"") + bytes([code]) + data
    length = _HEADER_SIZE + len(body) + _mac_size(block) + 2
    control = sequence | _HAS_CRC | (_HAS_BLOCK if block else 0)
    return bytes([_START, address, *length.to_bytes(2, "little"), control]) + body


def finish(start: bytes) -> bytes:
    """Adds the padding byte and the CRC to a `message` and its MAC."""
    return _PADDING + _with_check(start)


def encode(address: int, sequence: int, code: int, data: bytes = b"", block: bytes = b"") -> bytes:
    """Returns a whole frame that has no MAC."""
    return finish(message(address, sequence, code, data, block))


class OsdpCodec(LengthCodec[Frame]):
    """Splits the traffic of a bus into frames. Padding belongs to the frame that follows it."""

    def measure(self, data: bytes, start: int) -> int:
        window = data[start : start + MAX_PADDING + _HEADER_SIZE]
        header = _unpadded(window)
        padding = len(window) - len(header)
        if padding > MAX_PADDING or (header and header[0] != _START):
            return 0
        if len(header) < _HEADER_SIZE:
            return padding + _HEADER_SIZE
        length = int.from_bytes(header[2:4], "little")
        is_plausible = _MIN_FRAME <= length <= MAX_FRAME and header[4] < 0x10
        return padding + length if is_plausible else 0

    def parse(self, raw: bytes) -> Frame | None:
        frame = _unpadded(raw)
        start = frame[: -_check_size(frame)]
        if _with_check(start) != frame:
            return None
        control, body, block = frame[4], start[_HEADER_SIZE:], b""
        if control & _HAS_BLOCK:
            if not body or body[0] < 2:
                return None
            block, body = body[1 : body[0]], body[body[0] :]
        end = len(body) - _mac_size(block)
        if end < 1:
            return None
        return Frame(raw, frame[1], control & _SEQUENCE, block, body[0], body[1:end], body[end:])


def _unpadded(raw: bytes) -> bytes:
    return raw.lstrip(_PADDING)


def _mac_size(block: bytes) -> int:
    return MAC_SIZE if block and Block.COMMAND <= block[0] <= Block.ENCRYPTED_REPLY else 0


def _check_size(frame: bytes) -> int:
    return 2 if frame[4] & _HAS_CRC else 1


def _with_check(start: bytes) -> bytes:
    if _check_size(start) == 2:
        return start + crc_hqx(start, 0x1D0F).to_bytes(2, "little")
    return start + bytes([-sum(start) & 0xFF])
