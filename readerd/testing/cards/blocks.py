"""A card's side of the ISO 14443-4 block protocol, for readers that pass raw blocks."""

from collections import deque
from typing import Literal

from readerd.testing.cards.base import Silent
from readerd.testing.cards.processor import ProcessorCard, TypeBCard

Fate = Literal["delivered", "unheard", "unanswered"]
_SIZES = (16, 24, 32, 40, 48, 64, 96, 128, *[256] * 8)
_MAX_APDU = 65544


class BlockLayer:
    """Handles the ISO 14443-4 blocks for the card that was activated last."""

    def __init__(self) -> None:
        self.fates: deque[Fate] = deque()
        """What happens to the reader's next blocks: the card misses one, or its answer is lost."""
        self.extensions = 0
        """How often the card asks for more time before it answers an APDU."""
        self.factor = 2
        """By how much it then multiplies its waiting time."""
        self.time_taken = 0.0
        """The seconds that the last answer took: all that the card is allowed."""
        self._card: ProcessorCard | TypeBCard | None = None

    def start(self, card: ProcessorCard | TypeBCard, size_code: int, cid: int) -> None:
        """Starts the protocol after RATS or ATTRIB. `size_code` is the reader's frame size."""
        if isinstance(card, TypeBCard):
            own_size, wait = card.atqb[10] >> 4, card.atqb[11] >> 4
        else:
            form, *interface = card.ats[1:] or b"\x02"
            own_size, wait = form & 15, interface[form >> 4 & 1] >> 4 if form & 0x20 else 4
        self._card, self._cid = card, cid
        self._own_size, self._reader_size = _SIZES[own_size], _SIZES[size_code]
        self._waiting_time = 302e-6 * 2**wait
        self._number = 1
        self._apdu = self._unsent = self._last = b""
        self._extensions_left = 0

    def receive(self, block: bytes) -> bytes:
        """Returns the answer to a block. Neither has its CRC. Raises Silent."""
        fate = self.fates.popleft() if self.fates else "delivered"
        card = self._card
        if fate == "unheard" or card is None or card.state != "protocol":
            raise Silent
        cid = block[1:2] if block[0] & 0x08 else b""
        if len(block) + 2 > self._own_size or (cid or b"\0")[0] != self._cid:
            raise Silent
        self.time_taken = self._waiting_time
        room = self._reader_size - 3 - len(cid)
        answer = self._answer(card, block[0] & ~0x08, block[1 + len(cid) :], room)
        if fate == "unanswered":
            raise Silent
        return bytes([answer[0] | block[0] & 0x08]) + cid + answer[1:]

    def _answer(self, card: ProcessorCard | TypeBCard, pcb: int, body: bytes, room: int) -> bytes:
        is_current = pcb & 1 == self._number
        match pcb:
            case 0xC2:
                self.time_taken = 0.0
                if isinstance(card, ProcessorCard):
                    card.state = "active"
                card.halt()
                return b"\xc2"
            case 0x02 | 0x03 | 0x12 | 0x13 if len(self._apdu) <= _MAX_APDU:
                self._number ^= 1
                self._apdu += body
                if pcb & 0x10:
                    self._last = bytes([0xA2 | self._number])
                else:
                    self._unsent, self._apdu = card.apdu(self._apdu), b""
                    self._extensions_left = self.extensions
                    self._last = self._next_block(room)
            case 0xF2 if self._last == bytes([pcb]) + body:
                self.time_taken = min(self._waiting_time * body[0], 4.949)
                self._last = self._next_block(room)
            case 0xA2 | 0xA3 | 0xB2 | 0xB3 if is_current and self._last:
                pass
            case 0xB2 | 0xB3 if not is_current:
                return bytes([0xA2 | self._number])
            case 0xA2 | 0xA3 if self._unsent:
                self._number ^= 1
                self._last = self._next_block(room)
            case _:
                raise Silent
        return self._last

    def _next_block(self, room: int) -> bytes:
        if self._extensions_left:
            self._extensions_left -= 1
            return bytes([0xF2, self.factor])
        part, self._unsent = self._unsent[:room], self._unsent[room:]
        return bytes([(0x12 if self._unsent else 0x02) | self._number]) + part
