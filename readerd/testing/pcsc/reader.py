"""A PC/SC reader, together with the part of pcscd that readerd uses."""

import asyncio
import json
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from readerd.drivers.pcsc import statuses
from readerd.drivers.pcsc.context import EMPTY, PRESENT
from readerd.drivers.pcsc.settings import SIMULATOR_SCHEME
from readerd.drivers.pcsc.simulated import MAX_LINE_SIZE
from readerd.errors import ReaderdError
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.cards.classic import ClassicCard
from readerd.testing.pcsc.radio import Radio
from readerd.testing.simulator import Simulator


@dataclass
class _Client:
    """One context: how often the reader had vanished when it began, and its card's number."""

    outages: int
    handle: int | None = None


class PcscSimulator(Simulator):
    """An ACR122U, or with `name` another reader. It needs no pcscd, and sees its first card.

    `on_request` gets each APDU. The reader has USB power, so a power cut also removes it.
    """

    driver = "pcsc"

    def __init__(self, name: str = "ACS ACR122U PICC Interface 00 00") -> None:
        super().__init__()
        self.name = name
        self._radio = Radio()
        self._folder = ""
        self._server: asyncio.Server | None = None
        self._serving: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}
        self._is_plugged = True
        self._is_split = False
        self._outages = 0
        self._card: SimulatedCard | None = None
        self._atr = b""
        self._moves = 0
        self._changed = asyncio.Event()

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return ClassicCard(f"{0x5A0D1B35 + number:08X}")

    @property
    def port(self) -> str:
        self._folder = self._folder or tempfile.mkdtemp(prefix="readerd-")
        return f"{SIMULATOR_SCHEME}{self._folder}/pcsc"

    @property
    def lights(self) -> set[str]:
        """Which of `red` and `green` are on."""
        return {name for bit, name in ((1, "red"), (2, "green")) if self._radio.lights & bit}

    async def __aenter__(self) -> Self:
        path = self.port.removeprefix(SIMULATOR_SCHEME)
        self._server = await asyncio.start_unix_server(self._accept, path, limit=MAX_LINE_SIZE)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        if self._server:
            self._server.close()
        for writer, task in self._serving.items():
            writer.close()
            task.cancel()
        await asyncio.gather(*self._serving.values(), return_exceptions=True)
        shutil.rmtree(self._folder, ignore_errors=True)

    async def unplug(self) -> None:
        self._is_plugged = False
        self._vanish()

    async def plug(self) -> None:
        self._is_plugged = True

    def power_off(self) -> None:
        super().power_off()
        self._radio.keys.clear()
        self._vanish()

    def power_on(self) -> None:
        if self._card and not self.powered:
            self._radio.activate(self._card)
        super().power_on()

    def cards_changed(self) -> None:
        card = self.cards[0] if self.cards else None
        if card is not self._card:
            self._show(card, self._radio.activate(card) if card else b"")

    def split_frames(self) -> None:
        self._is_split = True

    def make_noise(self, data: bytes) -> None:
        """An empty reader shows a card that has these bytes as its ATR, and no uid."""
        if not self._card:
            self._show(None, data[:33])

    def _show(self, card: SimulatedCard | None, atr: bytes) -> None:
        self._moves += bool(self._atr) + bool(atr)
        self._card, self._atr = card, atr
        self._changed.set()

    def _vanish(self) -> None:
        self._outages += 1
        self._changed.set()

    @property
    def _state(self) -> int:
        return self._moves % 0x10000 << 16 | (PRESENT if self._atr else EMPTY)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = self._serving[writer] = asyncio.create_task(self._serve(reader, writer))
        task.add_done_callback(lambda _: self._serving.pop(writer))

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(self._outages)
        try:
            with suppress(ConnectionError):
                while line := await reader.readline():
                    try:
                        reply = [0, await self._answer(client, json.loads(line))]
                    except ReaderdError as error:
                        reply = [error.code, None]
                    data = json.dumps(reply).encode() + b"\n"
                    step = 1 if self._is_split else len(data)
                    for start in range(0, len(data), step):
                        writer.write(data[start : start + step])
                        await writer.drain()
        finally:
            writer.close()

    async def _answer(self, client: _Client, request: list[Any]) -> Any:
        is_there = self._is_plugged and self.powered
        if request == ["readers"]:
            return [self.name] * is_there
        if not is_there or client.outages != self._outages:
            raise statuses.error_for(statuses.UNKNOWN_READER)
        match request:
            case ["wait", state, seconds] if state == self._state and seconds:
                self._changed.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._changed.wait(), seconds)
                return await self._answer(client, ["wait", state, 0])
            case ["wait", _, _]:
                return self._state, self._atr.hex()
            case ["connect" | "reset" as action]:
                if not self._atr:
                    raise statuses.error_for(statuses.NO_CARD)
                client.handle = self._moves
                if self._card and action == "reset":
                    self._radio.activate(self._card)
            case ["disconnect", reset]:
                if reset and self._card and client.handle == self._moves:
                    self._radio.activate(self._card)
                client.handle = None
            case ["transmit", apdu]:
                if client.handle != self._moves:
                    raise statuses.error_for(statuses.CARD_REMOVED)
                return self._exchange(bytes.fromhex(apdu)).hex()
            case ["control", apdu]:
                return self._exchange(bytes.fromhex(apdu)).hex()
        return None

    def _exchange(self, apdu: bytes) -> bytes:
        before = self._moves, self._outages
        if self.on_request:
            self.on_request(apdu)
        if before != (self._moves, self._outages):
            return b""  # what pcscd gives for a card that is pulled away in mid-command
        return self._radio.answer(self._card, apdu)
