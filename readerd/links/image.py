"""A process image: input and output bytes that a fieldbus keeps up to date."""

import asyncio
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from readerd.errors import OfflineError, UsageError
from readerd.links.base import Direction, Link, Tap


@dataclass(frozen=True, slots=True)
class Area:
    """`size` bytes from byte `start` on. `unit` and `table` matter to Modbus alone."""

    start: int
    size: int
    unit: int = 1
    table: str = "holding"

    def overlaps(self, other: "Area") -> bool:
        """Returns whether the two areas share a byte."""
        return (
            (self.unit, self.table) == (other.unit, other.table)
            and self.start < other.start + other.size
            and other.start < self.start + self.size
        )


@dataclass(frozen=True, slots=True)
class Window:
    """One reader's part of the image. Captures show `label` in front of its bytes."""

    inputs: Area
    outputs: Area
    label: bytes = b""
    swap_bytes: bool = False
    listen_only: bool = False

    def ordered(self, data: bytes) -> bytes:
        """Converts between the device's byte order and the image's, in either direction."""
        if not self.swap_bytes:
            return data
        return bytes(data[index ^ 1] for index in range(len(data)))


class ImageLink(Link):
    """Reads and writes windows, one at a time for each unit. Captures get only changed bytes.

    Transfers raise OfflineError or ReaderTimeoutError.
    """

    def __init__(self) -> None:
        super().__init__()
        self._locks = defaultdict[int, asyncio.Lock](asyncio.Lock)
        self._transfers: dict[int, asyncio.Future[bytes]] = {}  # the loop's references are weak
        self._captured: dict[Area, tuple[bytes, list[Tap]]] = {}

    @abstractmethod
    async def _read(self, area: Area) -> bytes: ...

    @abstractmethod
    async def _write(self, area: Area, data: bytes) -> bytes:
        """Writes the area. The result is ignored."""

    async def read_inputs(self, window: Window) -> bytes:
        """Returns the window's inputs."""
        data = window.ordered(await self._locked(window, lambda: self._read(window.inputs)))
        self._capture("received", window.inputs, window.label + data)
        return data

    async def read_outputs(self, window: Window) -> bytes:
        """Returns the window's outputs, which another program may have written."""
        data = window.ordered(await self._locked(window, lambda: self._read(window.outputs)))
        self._capture("sent", window.outputs, window.label + data)
        return data

    async def write_outputs(self, window: Window, data: bytes) -> None:
        """Writes all of the window's outputs in one transfer. Raises UsageError if listen_only."""
        if window.listen_only:
            raise UsageError("this reader is listen_only: nothing may be sent to it")
        if len(data) != window.outputs.size:
            raise ValueError(f"{len(data)} bytes for a window of {window.outputs.size}")
        self._capture("sent", window.outputs, window.label + data)
        await self._locked(window, lambda: self._write(window.outputs, window.ordered(data)))

    def lose(self, cause: str) -> OfflineError:
        """Marks the link as lost, and returns the error to raise."""
        self.mark_lost(cause)
        return OfflineError(self.lost.result())

    async def _locked(self, window: Window, transfer: Callable[[], Awaitable[bytes]]) -> bytes:
        unit = window.inputs.unit
        lock = self._locks[unit]
        await lock.acquire()
        if self.lost.done():
            lock.release()
            raise OfflineError(self.lost.result())

        def unlock(done: asyncio.Future[bytes]) -> None:
            if not done.cancelled():
                done.exception()  # mark it as retrieved: the caller may have been cancelled
            lock.release()

        # Hold the lock until the transfer ends, even if the caller is cancelled.
        # Otherwise a later write could overtake this one.
        task = self._transfers[unit] = asyncio.ensure_future(transfer())
        task.add_done_callback(unlock)
        return await asyncio.shield(task)

    async def _wait_for_transfers(self) -> None:
        await asyncio.shield(asyncio.gather(*self._transfers.values(), return_exceptions=True))

    def _capture(self, direction: Direction, area: Area, data: bytes) -> None:
        if not self.taps:
            self._captured.clear()
            return
        last, informed = self._captured.get(area, (b"", []))
        self._captured[area] = data, list(self.taps)
        for tap in self.taps:
            if data != last or tap not in informed:
                tap(direction, data)
