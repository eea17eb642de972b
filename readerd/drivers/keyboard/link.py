"""Reads an event device on the event loop, and times the pause that ends a number."""

import asyncio
import os
from collections.abc import Callable
from io import FileIO
from math import inf
from time import monotonic
from typing import Self

import anyio

from readerd.drivers.keyboard.codec import KeyCodec, Number, Typed
from readerd.drivers.keyboard.decoder import DROPPED
from readerd.drivers.keyboard.device import open_device, open_nonblocking
from readerd.errors import OfflineError
from readerd.links.base import Link
from readerd.timers import after_input
from readerd.worker import run_alone

OPEN_TIMEOUT = 5.0
_CLOSE_TIMEOUT = 1.0
_READ_SIZE = 65536  # all that a FIFO holds


class KeyboardLink(Link):
    """One grabbed device. Its taps get each card number as a line, and never see a key."""

    on_typed: Callable[[Typed, float], None]
    """Gets each text, with the most seconds since its last key. Set it before `drain_backlog`."""

    def __init__(
        self, path: str, file: FileIO, name: str | None, codec: KeyCodec, pause: float
    ) -> None:
        super().__init__()
        self.name = name
        """The device's own name."""
        self._path = path
        self._file = file
        self._codec = codec
        self._pause = pause
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._reads = 0
        self._last_read_since = inf
        """The earliest time at which the keys of the last read can have been typed."""
        self._has_paused = asyncio.Event()

    @classmethod
    async def open(cls, path: str, codec: KeyCodec, pause: float) -> Self:
        """Opens and grabs the device. Raises OfflineError, with the cause."""
        try:
            with anyio.fail_after(OPEN_TIMEOUT):
                # A device that opens after the timeout is closed by its finalizer.
                file, name = await run_alone("open", lambda: open_device(path))
        except TimeoutError:
            raise OfflineError(f"{path}: opening it hangs") from None
        return cls(path, file, name, codec, pause)

    async def drain_backlog(self) -> None:
        """Starts reading, and waits out a number that was under way when the device was opened."""
        self._loop.add_reader(self._file.fileno(), self._read)
        self.liveness.expect_backlog()  # a FIFO may hold keys of any age
        self._read()
        self.liveness.end_backlog(monotonic())
        self._wait_for_pause()
        # A reader that never pauses still comes online.
        with anyio.move_on_after(2 * self._pause + 1):
            await self._has_paused.wait()

    async def close(self) -> None:
        if not self._file.closed:
            self._stop("the device was closed")
            with anyio.CancelScope(shield=True):
                await asyncio.wait([run_alone("close", self._file.close)], timeout=_CLOSE_TIMEOUT)

    def _read(self) -> None:
        try:
            data = self._file.read(_READ_SIZE)
            if data == b"":
                self._reopen_fifo()
        except OSError:
            self._stop(f"{self._path}: the device is gone (unplugged?)")
            return
        if not data:
            return
        waited_since = self.liveness.waited_since()
        since = monotonic() if waited_since is None else waited_since
        earlier = self._last_read_since if self._codec.is_typing else inf
        self._last_read_since = since
        self._wait_for_pause()
        self._deliver(self._codec.feed(data), min(since, earlier))

    def _reopen_fifo(self) -> None:
        """Waits for a FIFO's next writer. Raises OSError if the FIFO was removed."""
        # Once its writer has left, a descriptor is readable for ever. A new one is not.
        status = os.fstat(self._file.fileno())
        if not os.path.samestat(os.stat(self._path), status):  # noqa: PTH116
            raise FileNotFoundError
        with open_nonblocking(self._path) as fresh:
            self._loop.remove_reader(self._file.fileno())
            os.dup2(fresh.fileno(), self._file.fileno(), inheritable=False)
        self._loop.add_reader(self._file.fileno(), self._read)

    def _wait_for_pause(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._reads += 1
        self._timer = self._loop.call_later(self._pause, after_input, self._on_pause, self._reads)

    def _on_pause(self, reads: int) -> None:
        # After a stall the timer is due although keys were waiting. They have been read by now.
        if reads == self._reads and not self.lost.done():
            self._has_paused.set()
            self._deliver(self._codec.end(), self._last_read_since)

    def _deliver(self, texts: list[Typed], since: float) -> None:
        for typed in texts:
            line = f"{typed.text}\n".encode() if isinstance(typed, Number) else DROPPED
            for tap in self.taps:
                tap("received", line)
            self.on_typed(typed, monotonic() - since)

    def _stop(self, cause: str) -> None:
        if not self.lost.done():
            self.mark_lost(cause)
            self._loop.remove_reader(self._file.fileno())
        if self._timer:
            self._timer.cancel()
