"""A simulated reader that types, on a FIFO in place of an event device."""

import asyncio
import os
import shutil
import struct
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.classic import ClassicCard
from readerd.testing.simulator import Simulator
from readerd.uid import to_notation

# The rows of a US keyboard, by the code of their first key.
_ROWS = {2: "1234567890-=", 15: "\tqwertyuiop[]\n", 30: "asdfghjkl;", 44: "zxcvbnm,./", 57: " "}
_QWERTY = {key: first + at for first, row in _ROWS.items() for at, key in enumerate(row)}
_KEYPAD = dict(zip("7894561230\n", (71, 72, 73, 75, 76, 77, 79, 80, 81, 82, 96), strict=True))
_LAYOUTS = {"qwerty": _QWERTY, "azerty": _QWERTY | {"a": 16, "q": 30}, "keypad": _QWERTY | _KEYPAD}
_SHIFT = 42
_PIECE_SIZE = 37  # no multiple of an event's size


class KeyboardSimulator(Simulator):
    """A simulated USB reader that types each card's number once, in `notation`, and then `end`.

    As with a real one, what it types while no program has the device open is lost.
    """

    driver = "keyboard"

    def __init__(
        self,
        *,
        notation: str = "dec10",
        layout: Literal["qwerty", "azerty", "keypad"] = "qwerty",
        end: str = "\n",
    ) -> None:
        super().__init__()
        self._notation = notation
        self._layout = layout
        self._end = end
        self._path: Path | None = None
        self._typed: list[SimulatedCard] = []
        self._is_split = False
        self._unsent = b""

    @property
    def port(self) -> str:
        if self._path is None:
            self._path = Path(tempfile.mkdtemp(prefix="readerd-"), "event-kbd")
        return str(self._path)

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return ClassicCard(f"{0x00745A70 + number:08X}")

    def settings(self, **more: Any) -> dict[str, Any]:
        return super().settings(**{"notation": self._notation} | more)

    async def __aenter__(self) -> Self:
        await self.plug()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.unplug()
        shutil.rmtree(Path(self.port).parent, ignore_errors=True)

    async def plug(self) -> None:
        with suppress(FileExistsError):
            os.mkfifo(self.port, 0o600)

    async def unplug(self) -> None:
        self._unsent = b""
        with suppress(FileNotFoundError):
            # The program notices the removal when the FIFO's last writer leaves.
            fd = os.open(self.port, os.O_RDWR)
            Path(self.port).unlink()
            os.close(fd)

    def type_text(self, text: str) -> None:
        """Types any text, as a person at a real keyboard would. Raises KeyError for a rare key."""
        # One time stamp for all keys, so that a busy machine adds no pause.
        data, stamp = b"", divmod(time.time_ns() // 1000, 1_000_000)
        for letter in text:
            is_shifted = letter.isupper() or (self._layout == "azerty" and letter.isdigit())
            codes = [_SHIFT] * is_shifted + [_LAYOUTS[self._layout][letter.lower()]]
            data += b"".join(_key_events(stamp, code, 1) for code in codes)
            data += b"".join(_key_events(stamp, code, 0) for code in reversed(codes))
        if self.powered:
            self._send(data)

    def cards_changed(self) -> None:
        before, self._typed = self._typed, list(self.cards)
        for card in self.cards:
            if card not in before and (number := to_notation(card.uid, self._notation)):
                self.type_text(number + self._end)

    def split_frames(self) -> None:
        self._is_split = True

    def make_noise(self, data: bytes) -> None:
        self._send(data)

    def _send(self, data: bytes) -> None:
        is_sending, self._unsent = bool(self._unsent), self._unsent + data
        if not is_sending:
            self._send_piece()

    def _send_piece(self) -> None:
        size = _PIECE_SIZE if self._is_split else len(self._unsent)
        piece, self._unsent = self._unsent[:size], self._unsent[size:]
        with suppress(OSError):  # unplugged, or no program reads
            fd = os.open(self.port, os.O_WRONLY | os.O_NONBLOCK)
            try:
                os.write(fd, piece)
            finally:
                os.close(fd)
        if self._unsent:
            asyncio.get_running_loop().call_soon(self._send_piece)


def _key_events(stamp: tuple[int, int], code: int, value: int) -> bytes:
    """Returns a scan code, the key and the end of the report, as the kernel sends them."""
    events = ((4, 4, 0x70000 + code), (1, code, value), (0, 0, 0))
    return b"".join(struct.pack("@LLHHi", *stamp, *event) for event in events)
