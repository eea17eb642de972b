"""The line between a program and simulated readers, with its faults."""

import asyncio
from collections import deque
from pathlib import Path
from typing import Protocol

from readerd.testing.ends import PtyEnd, TcpEnd

_KEPT_BYTES = 65536
_MAX_QUEUED = 65536
_MAX_BUFFERED = 65536
_PIECE_GAP = 0.001
_BITS_PER_BYTE = 10


class Device(Protocol):
    """What a wire needs of a simulated reader."""

    baud: int
    powered: bool

    def receive(self, data: bytes) -> None: ...


class Wire:
    """A pty, at `path` if given, or a TCP port. Several simulators on one wire make a bus.

    On a pty a reader works only if the program uses its speed. With `timed`, bytes take as long
    as on a real line.
    """

    def __init__(
        self, *, tcp: bool = False, path: str | Path | None = None, timed: bool = False
    ) -> None:
        self.timed = timed
        self.split: int | None = None
        """Deliver what readers send in pieces of this many bytes."""
        self.delay = 0.0
        """Hold back what readers send for this many seconds."""
        self.echo = False
        """Send the program's bytes back to it, as two-wire RS-485 adapters do."""
        self.corrupt = 0
        """Flip a bit in this many of the next frames that readers send."""
        self.drop = 0
        """Lose this many of the next frames that readers send."""
        self.cut = False
        """Lose all bytes in both directions. The port stays open."""
        self.store = False
        """On TCP, keep what readers send while no program is connected, for the next one."""
        self.received = bytearray()
        """The last 64 KiB that the program wrote."""
        own_path = None if path is None else Path(path).absolute()
        self._end = TcpEnd(self._receive, self._flush) if tcp else PtyEnd(own_path, self._receive)
        self._stalled = False
        self._to_program, self._to_readers = bytearray(), bytearray()
        self._devices: list[Device] = []
        self._queue: deque[tuple[float, bytes]] = deque(maxlen=_MAX_QUEUED)
        self._timer: asyncio.TimerHandle | None = None
        self._busy_until = 0.0

    @property
    def port(self) -> str:
        """The value for the reader setting `port`."""
        return self._end.port

    @property
    def stalled(self) -> bool:
        """While true, up to 64 KiB wait in each direction. Then they are delivered at once."""
        return self._stalled

    @stalled.setter
    def stalled(self, stalled: bool) -> None:
        self._stalled = stalled
        self._flush()

    def inject(self, data: bytes) -> None:
        """Puts any bytes on the line, such as noise."""
        self._deliver(data, 0.0)

    async def unplug(self) -> None:
        """Removes the port. Bytes in transit are lost, except those that `store` keeps."""
        self._queue.clear()
        self._to_readers.clear()
        if not self.store:
            self._to_program.clear()
        await self._end.close(for_good=not self._devices)

    async def plug(self) -> None:
        """Brings the port back, under the same name."""
        await self._end.open(self._devices[0].baud)

    async def _attach(self, device: Device) -> None:
        self._devices.append(device)
        await self.plug()

    async def _detach(self, device: Device) -> None:
        self._devices.remove(device)
        if not self._devices:
            await self.unplug()

    def _send(self, device: Device, data: bytes) -> None:
        if self.drop:
            self.drop -= 1
            return
        if self.corrupt:
            self.corrupt -= 1
            middle = len(data) // 2
            data = data[:middle] + bytes([data[middle] ^ 0x01]) + data[middle + 1 :]
        if not self._end.runs_at(device.baud):
            data = bytes(byte & 0x78 | 0x80 for byte in data[::2])
        self._deliver(data, self.delay, self._time_for(data, device))

    def _time_for(self, data: bytes, device: Device) -> float:
        return len(data) * _BITS_PER_BYTE / device.baud if self.timed else 0.0

    def _receive(self, data: bytes) -> None:
        self.received += data
        del self.received[:-_KEPT_BYTES]
        self._transfer(data, self._to_readers)

    def _transfer(self, data: bytes, buffer: bytearray) -> None:
        if not self.cut:
            buffer += data[: _MAX_BUFFERED - len(buffer)]
            self._flush()

    def _flush(self) -> None:
        if self._stalled:
            return
        if self._to_program and (self._end.connected or not self.store):
            self._end.write(bytes(self._to_program))
            self._to_program.clear()
        if self._to_readers:
            data, self._to_readers = bytes(self._to_readers), bytearray()
            self._feed_readers(data)

    def _feed_readers(self, data: bytes) -> None:
        self._deliver(data if self.echo else b"", 0.0, self._time_for(data, self._devices[0]))
        for device in list(self._devices):
            if device.powered and self._end.runs_at(device.baud):
                device.receive(data)

    def _deliver(self, data: bytes, delay: float, duration: float = 0.0) -> None:
        """Queues bytes for the program. They stay in order, whatever their delays."""
        now = asyncio.get_running_loop().time()
        self._busy_until = max(self._busy_until, now + delay) + duration
        size = self.split or len(data) or 1
        for start in range(0, len(data), size):
            self._busy_until += _PIECE_GAP if start else 0.0
            self._queue.append((self._busy_until, data[start : start + size]))
        if self._timer is None:
            self._drain()

    def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        self._timer = None
        while self._queue and self._queue[0][0] <= loop.time():
            self._transfer(self._queue.popleft()[1], self._to_program)
        if self._queue:
            self._timer = loop.call_at(self._queue[0][0], self._drain)
