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
    """Both directions are played by the clock, to a daemon that only listens.

    Where the settings rule that out, each request gets the replies that the same request got, in
    their order. The family's simulator answers the rest, such as a set-up from before the capture.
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
        self._used_up = asyncio.Event()
        self._stand_in: StreamSimulator | None = None
        self.powered = True
        self.baud = settings.baud or 9600
        if "listen_only" not in self._entry:
            self._entry["baud"] = self.baud
            self._learn_replies()
            self._stand_in = _stand_in_for(settings, self._wire, self.baud)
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
        """Call it once the daemon has the port open. It returns at the capture's end."""
        if self._poll is not None:
            await self._used_up.wait()
            return
        loop = asyncio.get_running_loop()
        entries = self._capture.entries
        began = loop.time() - (entries[0].time if entries else 0)
        for entry in entries:
            await asyncio.sleep(began + entry.time - loop.time())
            self._wire.inject(entry.data)

    def receive(self, data: bytes) -> None:
        if recorded := self._replies.get(data):
            self._wire.inject(bytes(recorded.popleft()))
            return
        if data == self._poll:
            self._used_up.set()
        if self._stand_in:
            self._stand_in.receive(data)

    def _learn_replies(self) -> None:
        replies = bytearray()
        for entry in self._capture.entries:
            if entry.direction == "sent":
                replies = bytearray()
                self._replies[entry.data].append(replies)
            else:
                replies += entry.data


def _stand_in_for(settings: SerialSettings, wire: Wire, baud: int) -> StreamSimulator | None:
    kind = simulator_classes().get(settings.driver)
    if kind is None or not issubclass(kind, StreamSimulator):
        return None
    return kind(wire, baud=baud)
