"""A process image: input and output bytes that a fieldbus keeps up to date."""

import asyncio
from abc import abstractmethod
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
        return (
            (self.unit, self.table) == (other.unit, other.table)
            and self.start < other.start + other.size
            and other.start < self.start + self.size
        )


@dataclass(frozen=True, slots=True)
class Window:
    """One reader's part of the image. Taps see `label` in front of its bytes."""

    inputs: Area
    outputs: Area
    label: bytes = b""
    swap_bytes: bool = False
    listen_only: bool = False

    def ordered(self, data: bytes) -> bytes:
        """From the device's order to the image's, or back."""
        if not self.swap_bytes:
            return data
        return bytes(data[index ^ 1] for index in range(len(data)))


class ImageLink(Link):
    """One transfer at a time. Taps see a window's bytes only when they have changed.

    Transfers raise OfflineError or ReaderTimeoutError.
    """

    def __init__(self) -> None:
        super().__init__()
        self._turn = asyncio.Lock()
        self._transfer: asyncio.Future[bytes] | None = None
        self._shown: dict[Area, tuple[bytes, list[Tap]]] = {}

    @abstractmethod
    async def _read(self, area: Area) -> bytes: ...

    @abstractmethod
    async def _write(self, area: Area, data: bytes) -> bytes:
        """The result means nothing."""

    async def read_inputs(self, window: Window) -> bytes:
        data = window.ordered(await self._in_turn(lambda: self._read(window.inputs)))
        self._show("received", window.inputs, window.label + data)
        return data

    async def read_outputs(self, window: Window) -> bytes:
        """What was last written, perhaps by another program."""
        data = window.ordered(await self._in_turn(lambda: self._read(window.outputs)))
        self._show("sent", window.outputs, window.label + data)
        return data

    async def write_outputs(self, window: Window, data: bytes) -> None:
        """All of the window's outputs in one transfer, and nothing else."""
        if window.listen_only:
            raise UsageError("this reader is listen_only: nothing may be sent to it")
        if len(data) != window.outputs.size:
            raise ValueError(f"{len(data)} bytes for a window of {window.outputs.size}")
        self._show("sent", window.outputs, window.label + data)
        await self._in_turn(lambda: self._write(window.outputs, window.ordered(data)))

    def lose(self, cause: str) -> OfflineError:
        self.mark_lost(cause)
        return OfflineError(self.lost.result())

    async def _in_turn(self, transfer: Callable[[], Awaitable[bytes]]) -> bytes:
        await self._turn.acquire()
        if self.lost.done():
            self._turn.release()
            raise OfflineError(self.lost.result())
        # The transfer gives the turn back, not the caller: no write overtakes a cancelled one.
        self._transfer = asyncio.ensure_future(transfer())
        self._transfer.add_done_callback(self._end_turn)
        return await asyncio.shield(self._transfer)

    def _end_turn(self, transfer: asyncio.Future[bytes]) -> None:
        if not transfer.cancelled():
            transfer.exception()  # its caller may be gone
        self._turn.release()

    def _show(self, direction: Direction, area: Area, data: bytes) -> None:
        if not self.taps:
            self._shown.clear()
            return
        last, informed = self._shown.get(area, (b"", []))
        self._shown[area] = data, list(self.taps)
        for tap in self.taps:
            if data != last or tap not in informed:
                tap(direction, data)
