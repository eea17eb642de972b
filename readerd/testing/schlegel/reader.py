"""The simulated reader: frames, settings and pushes."""

import asyncio
from time import monotonic

from readerd.drivers.schlegel.codec import ERROR, checksum, encode
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.classic import ClassicCard
from readerd.testing.cards.type_a import TypeACard
from readerd.testing.cards.vicinity import Iso15693Card
from readerd.testing.schlegel.radio import Failed, Radio, type_a_answer
from readerd.testing.simulator import StreamSimulator
from readerd.testing.wire import Wire

_SPEEDS = (115200, 57600, 38400, 19200, 9600)
_IDTRONIC_ONLY = {0x02, 0x05, 0x14, 0x1A, 0x1B, 0x1D, 0x2A, 0x2C, 0x41, 0xA3, 0xA4, 0xAC}
_STOPPED = bytes(5)
_FRAME_GAP = 0.1


class SchlegelSimulator(StreamSimulator):
    """A simulated Schlegel RRJ. The options choose behaviours that the data sheet leaves open.

    `announces_again`: command 23 announces a resting tag again. `extended`: the commands that
    only iDTRONIC documents exist. `addresses_cards`: ISO 15693 requests may carry a UID.
    `wrong_key_status`: the status of a failed authentication.
    """

    driver = "schlegel"
    factory_baud = 115200

    def __init__(
        self,
        wire: Wire | None = None,
        *,
        baud: int | None = None,
        announces_again: bool = True,
        extended: bool = True,
        addresses_cards: bool = True,
        wrong_key_status: int = 0xB6,
    ) -> None:
        super().__init__(wire, baud=baud)
        self.reporting = _STOPPED
        """The data of the last command 23."""
        self.led = b""
        """The data of the last command 03."""
        self._announces_again = announces_again
        self._extended = extended
        self._radio = Radio(self, addresses_cards, wrong_key_status)
        self._buffer = b""
        self._last_byte_at = 0.0
        self._announced: list[SimulatedCard] = []
        self._announces_all = False
        self._scan_timer: asyncio.TimerHandle | None = None

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return ClassicCard(f"{0xDB09746D + number:08X}")

    def start_reporting(self, mode: str = "cyclic", period: int = 100) -> None:
        """Starts pushes, as if another program had sent command 23. `period` is in milliseconds."""
        notice = {"entry": 1, "exit": 2, "both": 3, "cyclic": 4}[mode]
        self._set_reporting(bytes([0xFF, period, 0, notice, 5]))

    def power_off(self) -> None:
        super().power_off()
        self._set_reporting(_STOPPED)
        self._announced, self._buffer = [], b""

    def cards_changed(self) -> None:
        # A real reader needs a scan or more to lose a card. Here no change goes unnoticed.
        if self.reporting[1] and not self.reporting[3] & 4:
            self._scan()

    def receive(self, data: bytes) -> None:
        now = monotonic()
        self._buffer = (self._buffer if now - self._last_byte_at < _FRAME_GAP else b"") + data
        self._last_byte_at = now
        while (start := self._buffer.find(0x50)) >= 0:
            self._buffer = self._buffer[start:]
            size = 5 + int.from_bytes(self._buffer[1:3])
            if size > 511:
                self._buffer = self._buffer[1:]
            elif len(self._buffer) < size:
                return
            else:
                request, self._buffer = self._buffer[:size], self._buffer[size:]
                self._handle(request)
        self._buffer = b""

    def _handle(self, request: bytes) -> None:
        if self.on_request:
            self.on_request(request)
        if not self.powered:
            return
        command, data = request[3], request[4:-1]
        try:
            if checksum(request):
                raise Failed(0xF1)
            if command in _IDTRONIC_ONLY and not self._extended:
                raise Failed(0xF2)
            self.send(encode(command, self._answer(command, data)))
        except Failed as failure:
            self.send(encode(command, bytes([failure.status]), ERROR))
            return
        if command == 0x01:
            self.baud = _SPEEDS[data[0]]

    def _answer(self, command: int, data: bytes) -> bytes:
        match command, len(data):
            case 0x01, 1 if data[0] < len(_SPEEDS):
                return data
            case 0x02, 2:
                return b""
            case 0x03, 3:
                self.led = data
                return b""
            case 0x05, 0:
                return b"SIMULATED001"
            case 0x23, 5:
                self._set_reporting(data)
                return b""
            case 0x01 | 0x02 | 0x03 | 0x05 | 0x23, _:
                raise Failed(0xF4)
        return self._radio.answer(command, data)

    def _set_reporting(self, data: bytes) -> None:
        self.reporting = data
        if self._scan_timer:
            self._scan_timer.cancel()
        if data[1]:
            self._announces_all = self._announces_again
            self._scan_timer = asyncio.get_running_loop().call_later(0, self._keep_scanning)

    def _keep_scanning(self) -> None:
        period = self.reporting[1] / 1000
        self._scan_timer = asyncio.get_running_loop().call_later(period, self._keep_scanning)
        self._scan()

    def _scan(self) -> None:
        self.reset_cards()
        before, self._announced = self._announced, list(self.cards)
        for card in before:
            if card not in self.cards:
                self._push(card, 2)
        for card in self.cards:
            if card not in before or self._announces_all:
                self._push(card, 1)
            self._push(card, 4)
        self._announces_all = False

    def _push(self, card: SimulatedCard, notice: int) -> None:
        if isinstance(card, TypeACard):
            card_type, answer = 1, type_a_answer(card)
        elif isinstance(card, Iso15693Card):
            card_type, answer = 4, card.uid_bytes[::-1]
        else:
            return
        types, period, _, notices, _ = self.reporting
        if types & card_type and notices & notice:
            self.send(encode(0x23, bytes([card_type, period, 3, notice, 0]) + answer))
