"""A simulated reader that only sends."""

import asyncio
from functools import reduce
from operator import xor
from typing import Any, Literal

from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.classic import ClassicCard
from readerd.testing.cards.em import Em4100Card
from readerd.testing.simulator import StreamSimulator
from readerd.testing.wire import Wire

_SETTINGS: dict[str, dict[str, Any]] = {
    "rdm6300": {"format": "em4100"},
    "id12": {"format": "em4100"},
    "raw_check": {"format": "em4100"},
    "7941e": {"format": "7941e"},
    "parallax": {"format": "line", "notation": "hex", "length": 10},
}
_PERIOD = 0.05


class SerialSimulator(StreamSimulator):
    """A simulated plain serial reader, which reads one EM4100 tag at a time.

    `model` chooses the frame: `rdm6300` has 14 bytes, `id12` 16, and `raw_check` 13. `7941e` also
    reads MIFARE Classic, and `parallax` sends a line. All but `id12` repeat a tag every 50 ms.
    """

    driver = "serial"
    factory_baud = 9600

    def __init__(
        self,
        wire: Wire | None = None,
        *,
        baud: int | None = None,
        model: Literal["rdm6300", "id12", "raw_check", "7941e", "parallax"] = "rdm6300",
    ) -> None:
        super().__init__(wire, baud=baud or (2400 if model == "parallax" else None))
        self._model = model
        self._settings = _SETTINGS[model]
        self._frame_sent: bytes | None = None
        self._timer: asyncio.TimerHandle | None = None

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return Em4100Card(f"{0x010784F221 + number:010X}")

    def settings(self, **more: Any) -> dict[str, Any]:
        return super().settings(**self._settings | more)

    def receive(self, data: bytes) -> None:
        if self.on_request:
            self.on_request(data)

    def power_off(self) -> None:
        super().power_off()
        self.cards_changed()

    def power_on(self) -> None:
        super().power_on()
        self.cards_changed()

    def cards_changed(self) -> None:
        if self._timer:
            self._timer.cancel()
        frames = filter(None, map(self._frame_of, self.cards if self.powered else []))
        frame, is_repeated = next(frames, None), self._model != "id12"
        if frame and (is_repeated or frame != self._frame_sent):
            self.send(frame)
        self._frame_sent = frame
        if frame and is_repeated:
            self._timer = asyncio.get_running_loop().call_later(_PERIOD, self.cards_changed)

    def _frame_of(self, card: SimulatedCard) -> bytes | None:
        """Returns None for a card that this model cannot read."""
        uid, digits = card.uid_bytes, card.uid.encode()
        if self._model == "7941e" and isinstance(card, Em4100Card | ClassicCard):
            kind = 2 if isinstance(card, Em4100Card) else 3 if card.blocks == 256 else 1
            body = bytes([len(uid) + 5, kind]) + uid
            return b"\x02%b%c\x03" % (body, reduce(xor, body))
        if not isinstance(card, Em4100Card):
            return None
        if self._model == "parallax":
            return b"\n%b\r" % digits
        check = {"rdm6300": b"%02X", "id12": b"%02X\r\n", "raw_check": b"%c"}[self._model]
        return b"\x02%b%b\x03" % (digits, check % reduce(xor, uid))
