"""A byte stream as frames, with one request in flight at a time."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Generic, Self

from readerd.errors import OfflineError, ReaderTimeoutError, UsageError
from readerd.links.address import is_tcp
from readerd.links.base import Counters, Link
from readerd.links.codec import Codec, F
from readerd.links.line import Line
from readerd.links.serial_line import SerialLine
from readerd.links.tcp_line import TcpLine

Again = Callable[[float], bool]
"""Stands for handling the same report once more at that time. False: decode it after all."""

IDLE_WINDOW = 0.06
STALE_AFTER = 1.0
_HEARD_BYTES = 256
_BITS_PER_BYTE = 10


@dataclass(slots=True)
class _Flight(Generic[F]):
    request: bytes
    is_reply: Callable[[F], bool]
    on_reply: Callable[[F], object]
    awaits_echo: bool
    reply: asyncio.Future[F | None]
    deadline: asyncio.TimerHandle


def _ignore(frame: object) -> None:
    pass


def _never(now: float) -> bool:
    return False


class StreamLink(Link, Generic[F]):
    """Frames that answer no request go to `on_report`."""

    _line: Line

    def __init__(self, codec: Codec[F], listen_only: bool) -> None:
        super().__init__()
        self.codec = codec
        self.on_report: Callable[[F], Again | None] = _ignore
        self.counters = Counters()
        """Those of the reader that spoke last; a bus cannot tell whose noise it hears."""
        self.last_frame_at = monotonic()
        self.echoes = False
        """The adapter has handed a request back."""
        self.heard = b""
        """The last bytes received, to explain a failed set-up. They can hold keys."""
        self.is_remote = False
        self._listen_only = listen_only
        self._loop = asyncio.get_running_loop()
        self._turn = asyncio.Lock()
        self._flight: _Flight[F] | None = None
        self._repeat = b""
        self._repeats: Callable[[bytes], bool] | None = None
        self._again: Again = _never
        self._idle_timer: asyncio.TimerHandle | None = None
        self._bytes_in_window = 0
        self._last_byte_at = 0.0

    @classmethod
    async def open(
        cls,
        port: str,
        baud: int,
        codec: Codec[F],
        *,
        rs485: bool = False,
        listen_only: bool = False,
    ) -> Self:
        """Raises OfflineError, with the cause."""
        link = cls(codec, listen_only)
        if is_tcp(port):
            link.is_remote = True
            link._line = await TcpLine.open(port, baud, link)
        else:
            link._line = await SerialLine.open(port, baud, rs485, link)
        return link

    @property
    def baud(self) -> int:
        return self._line.baud

    def wire_time(self, size: int) -> float:
        return size * _BITS_PER_BYTE / self._line.baud

    async def set_baud(self, baud: int) -> None:
        async with self._turn:
            await self._line.set_baud(baud)
            self.codec.reset()

    async def close(self) -> None:
        self.line_lost("the port was closed")
        await self._line.close()

    async def request(
        self,
        data: bytes,
        is_reply: Callable[[F], bool],
        timeout: float,
        *,
        counters: Counters | None = None,
        mirrored: bool = False,
        on_reply: Callable[[F], object] = _ignore,
    ) -> F:
        """Sends `data` in its turn, and returns the first frame that `is_reply` accepts.

        `timeout` runs from when the request has left. `mirrored` says that the true reply can
        be the same bytes as the request. After a time-out the reply may still come: it is for
        the driver to get back in step. `on_reply` gets the reply before any frame that follows it.
        """
        reply = await self._exchange(data, is_reply, timeout, counters, mirrored, on_reply)
        if reply is None:
            (counters or self.counters).timeouts += 1
            raise ReaderTimeoutError("the reader does not answer")
        return reply

    async def send(self, data: bytes, quiet: float = 0.0) -> None:
        """Sends what has no reply, and keeps the line quiet for a while."""
        await self._exchange(data, lambda frame: False, quiet, None, False, _ignore)

    def give_up(self) -> None:
        """Lets the request in flight time out now."""
        self._land(None)

    async def _exchange(
        self,
        data: bytes,
        is_reply: Callable[[F], bool],
        timeout: float,
        counters: Counters | None,
        mirrored: bool,
        on_reply: Callable[[F], object],
    ) -> F | None:
        if self._listen_only:
            raise UsageError("this reader is listen_only: nothing may be sent to it")
        await self._turn.acquire()
        if self.lost.done():
            self._turn.release()
            raise OfflineError(self.lost.result())
        # The flight gives the turn back, not the caller: a cancelled one's reply is still due.
        self.counters = counters or self.counters
        self._repeat = b""
        self._line.write(data)  # first, so that the rest is done while the bytes travel
        reply: asyncio.Future[F | None] = self._loop.create_future()
        deadline = self._loop.call_later(timeout + self.wire_time(len(data)), self._expire)
        awaits_echo = self.echoes or not mirrored
        self._flight = _Flight(data, is_reply, on_reply, awaits_echo, reply, deadline)
        for tap in self.taps:
            tap("sent", data)
        frame = await reply
        if frame is None and self.lost.done():
            raise OfflineError(self.lost.result())
        return frame

    def _expire(self) -> None:
        flight = self._flight
        # The reply may be here already, behind a false start.
        self._dispatch(self.codec.idle())
        if self._flight is flight:
            self._land(None)

    def _land(self, frame: F | None) -> None:
        flight, self._flight = self._flight, None
        if flight is not None:
            flight.deadline.cancel()
            if not flight.reply.done():
                flight.reply.set_result(frame)
            self._turn.release()

    def line_lost(self, cause: str) -> None:
        self.mark_lost(cause)
        self._land(None)
        if self._idle_timer:
            self._idle_timer.cancel()

    def data_received(self, data: bytes) -> None:
        now = monotonic()
        # A resting tag sends the same bytes over and over. Nothing else belongs on this path.
        is_repeat = data == self._repeat or (self._repeat and self._repeats and self._repeats(data))
        if is_repeat and not self.taps and self._again(now):
            self.counters.frames += 1
            self.last_frame_at = now
            return
        for tap in self.taps:
            tap("received", data)
        self._repeat = b""
        self._last_byte_at = now
        self.heard = (self.heard + data)[-_HEARD_BYTES:]
        frames = self.codec.feed(data)
        again = self._dispatch(frames)
        if self.codec.buffer:
            self._bytes_in_window += len(data)
            if self._idle_timer is None:
                self._watch_for_idle()
        elif again and frames[-1].raw == data and self._flight is None:
            self._repeat, self._again = data, again
            self._repeats = self.codec.repeat_test(frames[-1])

    def _dispatch(self, frames: list[F]) -> Again | None:
        again = None
        for frame in frames:
            flight = self._flight
            if flight and flight.awaits_echo and frame.raw == flight.request:
                flight.awaits_echo = False
                self.echoes = True
                continue
            self.counters.frames += 1
            self.last_frame_at = self._last_byte_at
            if flight and flight.is_reply(frame):
                flight.on_reply(frame)
                self._land(frame)
            else:
                again = self.on_report(frame)
        if self.codec.bad_frames:
            self.counters.bad_frames += self.codec.bad_frames
            self.codec.bad_frames = 0
        return again

    def _watch_for_idle(self) -> None:
        self._bytes_in_window = 0
        self._idle_timer = self._loop.call_later(IDLE_WINDOW, self._check_idle)

    def _check_idle(self) -> None:
        self._idle_timer = None
        # One frame's bytes come back to back. Fast repeats never leave a long silence,
        # so a line counts as idle when it was mostly silent.
        if self.wire_time(self._bytes_in_window) < IDLE_WINDOW / 2:
            frames = self.codec.idle()
            if monotonic() - self._last_byte_at > STALE_AFTER:
                self.codec.reset()
            self._dispatch(frames)
        if self.codec.buffer:
            self._watch_for_idle()
