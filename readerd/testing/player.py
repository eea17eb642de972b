"""Plays a capture on a pty, in place of the reader that it was taken from."""

import asyncio
from collections import defaultdict, deque
from typing import Any, Self

from readerd.captures.format import Capture
from readerd.drivers.registry import load_family
from readerd.drivers.settings import SerialSettings
from readerd.errors import UnsupportedError, UsageError
from readerd.testing.demo_readers import simulator_classes
from readerd.testing.simulator import StreamSimulator
from readerd.testing.wire import Wire


class Player:
    """Replays both directions of a capture with their recorded timing, for `listen_only`.

    If the settings do not allow `listen_only`, each request gets its recorded replies, in order.
    The family's simulator answers other requests, such as a set-up from before the capture.
    Raises UnsupportedError for a family that has no serial port.
    """

    def __init__(self, capture: Capture) -> None:
        model = load_family(capture.driver).settings_class
        if not issubclass(model, SerialSettings):
            raise UnsupportedError(f"the family {capture.driver} has no serial port to play on")
        self._entry = {**capture.settings, "driver": capture.driver, "port": model.SAMPLE_PORT}
        self._entry.pop("rs485", None)
        settings = model.checked(self._entry)
        try:
            model.checked(self._entry | {"listen_only": True})
            self._entry["listen_only"] = True
        except UsageError:
            self._entry.pop("listen_only", None)
        self._capture = capture
        self._wire = Wire()
        self._replies: defaultdict[bytes, deque[bytearray]] = defaultdict(deque)
        self._finished = asyncio.Event()
        self._fallback: StreamSimulator | None = None
        self.powered = True
        self.baud = settings.baud or 9600
        if "listen_only" not in self._entry:
            self._entry["baud"] = self.baud
            self._index_replies()
            self._fallback = _fallback_for(settings, self._wire, self.baud)
        self._poll = max(self._replies, key=lambda poll: len(self._replies[poll]), default=None)

    @property
    def port(self) -> str:
        return self._wire.port

    def settings(self) -> dict[str, Any]:
        """This reader's entry under `readers` in a configuration."""
        return self._entry | {"port": self.port}

    async def __aenter__(self) -> Self:
        await self._wire._attach(self)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        self.powered = False
        await self._wire._detach(self)

    async def play(self) -> None:
        """Plays the capture to its end. Call it once the daemon has opened the port."""
        if self._poll is not None:
            await self._finished.wait()
            return
        loop = asyncio.get_running_loop()
        entries = self._capture.entries
        began = loop.time() - (entries[0].time if entries else 0)
        for entry in entries:
            await asyncio.sleep(began + entry.time - loop.time())
            self._wire.inject(entry.data)

    def receive(self, data: bytes) -> None:
        """Answers a request with its next recorded reply, or else through the simulator."""
        if recorded := self._replies.get(data):
            self._wire.inject(bytes(recorded.popleft()))
            return
        if data == self._poll:
            self._finished.set()
        if self._fallback:
            self._fallback.receive(data)

    def _index_replies(self) -> None:
        replies = bytearray()
        for entry in self._capture.entries:
            if entry.direction == "sent":
                replies = bytearray()
                self._replies[entry.data].append(replies)
            else:
                replies += entry.data


def _fallback_for(settings: SerialSettings, wire: Wire, baud: int) -> StreamSimulator | None:
    kind = simulator_classes().get(settings.driver)
    if kind is None or not issubclass(kind, StreamSimulator):
        return None
    simulator = kind(wire, baud=baud)
    if hasattr(simulator, "address") and hasattr(settings, "address"):
        simulator.address = settings.address
    return simulator
