"""The reader's side of the ISO 14443-4 block protocol, for types A and B. No I/O and no clock.

A dialogue is a generator. It yields each block to send, and is sent the card's answer without its
CRC, or None if none came or it was damaged. Blocks carry no CID or NAD: one card is active.
"""

from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Literal, Self, TypeVar, get_args

from readerd.errors import CardError

FrameSize = Literal[16, 24, 32, 40, 48, 64, 96, 128, 256]
FRAME_SIZES: tuple[FrameSize, ...] = get_args(FrameSize)

MAX_ANSWER = 65538
MAX_RETRIES = 3
MAX_EXTENSIONS = 1000
MAX_EXTRA_WAIT = 60.0

_I_BLOCK, _CHAINING, _ACK, _NAK, _DESELECT, _WTX = 0x02, 0x10, 0xA2, 0xB2, 0xC2, 0xF2
_CRC_SIZE = 2
_TIME_UNIT = 256 * 16 / 13.56e6
_LONGEST_WAIT = _TIME_UNIT * 2**14
_DEFAULT_SIZE, _DEFAULT_WAIT, _RESERVED = 2, 4, 15


@dataclass(frozen=True, slots=True)
class Block:
    """What to send, and how many seconds the card may take to begin its answer."""

    data: bytes = field(repr=False)
    wait: float


T = TypeVar("T")
Dialogue = Generator[Block, bytes | None, T]


@dataclass(frozen=True, slots=True)
class Parameters:
    """A card's frame size and timing. `guard` is the pause before the first block, in seconds."""

    frame_size: int
    wait: float
    guard: float = 0.0

    @classmethod
    def from_ats(cls, ats: bytes) -> Self:
        """Decodes a type A card's ATS. Raises CardError if its length is wrong."""
        t0 = ats[1] if len(ats) > 1 else _DEFAULT_SIZE
        announced = (t0 >> 4 & 7).bit_count()
        if not ats or ats[0] != len(ats) or len(ats[2:]) < announced:
            raise CardError("the card's ATS is not as long as it says")
        times = ats[3 if t0 & 0x10 else 2] if t0 & 0x20 else _DEFAULT_WAIT << 4
        return cls._from_codes(t0 & 15, times >> 4, times & 15)

    @classmethod
    def from_atqb(cls, atqb: bytes) -> Self | None:
        """Decodes a type B card's ATQB. Returns None if the card lacks ISO 14443-4."""
        return cls._from_codes(atqb[10] >> 4, atqb[11] >> 4, 0) if atqb[10] & 1 else None

    @classmethod
    def _from_codes(cls, size: int, wait: int, guard: int) -> Self:
        return cls(
            FRAME_SIZES[min(size, len(FRAME_SIZES) - 1)],
            _TIME_UNIT * 2 ** (_DEFAULT_WAIT if wait == _RESERVED else wait),
            0.0 if guard in (0, _RESERVED) else _TIME_UNIT * 2**guard,
        )


class BlockProtocol:
    """The state of one activation. After an error or unfinished dialogue, activate again."""

    def __init__(self, card: Parameters, longest_block: int) -> None:
        """`longest_block` is the most that the reader can send, without the CRC."""
        self._max_payload = min(card.frame_size - _CRC_SIZE, longest_block) - 1
        self._wait = card.wait
        self._number = 0
        self._extensions = 0
        self._extra_wait = 0.0

    def transceive(self, apdu: bytes) -> Dialogue[bytes]:
        """Exchanges one APDU. The card runs it at most once, whichever blocks are lost.

        Raises CardError.
        """
        self._extensions, self._extra_wait = 0, 0.0
        while len(apdu) > self._max_payload:
            part, apdu = apdu[: self._max_payload], apdu[self._max_payload :]
            yield from self._deliver(_I_BLOCK | _CHAINING, part)
        block = yield from self._deliver(_I_BLOCK, apdu)
        answer = bytearray(block[1:])
        while block[0] & _CHAINING:
            block = yield from self._deliver(_ACK)
            answer += block[1:]
            if len(answer) > MAX_ANSWER:
                raise CardError(f"the card's answer is longer than {MAX_ANSWER} bytes")
            if block[0] & _CHAINING and len(block) == 1:
                self._extend(0.0)
        return bytes(answer)

    def deselect(self) -> Dialogue[bool]:
        """Halts the card, and returns whether it confirmed that."""
        request = Block(bytes([_DESELECT]), _TIME_UNIT * 2**_DEFAULT_WAIT)
        for _ in range(1 + MAX_RETRIES):
            if (yield request) == request.data:
                return True
        return False

    def _deliver(self, kind: int, content: bytes = b"") -> Dialogue[bytes]:
        """Sends a block, handles retries and time extensions, and returns the card's next block."""
        own = bytes([kind | self._number]) + content
        retry_block = own if kind == _ACK else bytes([_NAK | self._number])
        block, retries, acknowledged = Block(own, self._wait), 0, kind == _ACK
        while True:
            answer = (yield block) or b""
            if self._is_expected(kind, answer):
                self._number ^= 1
                return answer
            if len(answer) == 2 and answer[0] == _WTX and 1 <= answer[1] & 0x3F <= 59:
                factor = answer[1] & 0x3F
                block = Block(bytes([_WTX, factor]), min(self._wait * factor, _LONGEST_WAIT))
                self._extend(block.wait)
                retries, acknowledged = 0, True
                continue
            # Resend only if the card says that it missed the block. Otherwise it could run twice.
            asks_again = block.data == retry_block and answer == bytes([_ACK | self._number ^ 1])
            if asks_again and not acknowledged:
                block = Block(own, self._wait)
                continue
            retries += 1
            if retries > MAX_RETRIES:
                raise CardError("the card does not answer as ISO 14443-4 demands")
            block = Block(retry_block, self._wait)

    def _is_expected(self, kind: int, answer: bytes) -> bool:
        if kind == _I_BLOCK | _CHAINING:
            return answer == bytes([_ACK | self._number])
        return bool(answer) and answer[0] & ~_CHAINING == _I_BLOCK | self._number

    def _extend(self, wait: float) -> None:
        self._extensions += 1
        self._extra_wait += wait
        if self._extensions > MAX_EXTENSIONS or self._extra_wait > MAX_EXTRA_WAIT:
            raise CardError("the card keeps asking for more time")
