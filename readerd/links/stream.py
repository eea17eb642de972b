"""A byte stream as frames, with one pending request at a time."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Generic, Self

from readerd.errors import OfflineError, ReaderTimeoutError, UsageError
from readerd.links.address import is_tcp
from readerd.links.base import Counters, Link
from readerd.links.codec import Codec, F
from readerd.links.line import Line
from readerd.links.liveness import Liveness
from readerd.links.serial_line import SerialLine
from readerd.links.tcp_line import TcpLine
from readerd.timers import MAX_LIVE_AGE, after_input

Again = Callable[[float], bool]
"""Handles a repeated report without decoding it, given the time. False asks for decoding."""

IDLE_WINDOW = 0.06
STALE_AFTER = 1.0
_HEARD_BYTES = 256
_MAX_UNCLAIMED = 1024
# A timeout that fires this late is extended: the process stalled, perhaps before the request left.
_LATE = 0.05
_BITS_PER_BYTE = 10


@dataclass(slots=True)
class _Pending(Generic[F]):
    """The request whose reply is awaited."""

    request: bytes
    is_reply: Callable[[F], bool]
    on_reply: Callable[[F], object]
    awaits_echo: bool
    reply: asyncio.Future[F | None]
    sent_at: float
    timeout: float
    timer: asyncio.TimerHandle | None = None

    @property
    def expects_reply(self) -> bool:
        return self.is_reply is not _no_reply


def _ignore(frame: object) -> None:
    pass


def _never(now: float) -> bool:
    return False


def _no_reply(frame: object) -> bool:
    return False


class StreamLink(Link, Generic[F]):
    """A serial port or TCP connection. Frames that answer no request go to `on_report`."""

    _line: Line

    def __init__(self, codec: Codec[F], listen_only: bool) -> None:
        super().__init__()
        self.codec = codec
        # A converter can send what it has stored before a driver has attached.
        self._unclaimed: deque[F] = deque(maxlen=_MAX_UNCLAIMED)
        self.on_report: Callable[[F], Again | None] = self._unclaimed.append
        self.counters = Counters()
        """The counters of the reader that was asked last. Noise on a bus counts for that reader."""
        self.last_frame_at = monotonic()
        self.echoes = False
        """Whether the adapter has echoed a request."""
        self.heard = b""
        """The last bytes received, to explain a failed set-up. They can hold keys."""
        self.is_remote = False
        self.has_numbered_replies = False
        """A driver sets this if a late reply can never be taken for that of a later request."""
        self._listen_only = listen_only
        self._loop = asyncio.get_running_loop()
        self._lock = asyncio.Lock()
        self._pending: _Pending[F] | None = None
        self._repeat = b""
        self._repeats: Callable[[bytes], bool] | None = None
        self._again: Again = _never
        self._idle_timer: asyncio.TimerHandle | None = None
        self._bytes_in_window = 0
        self._last_byte_at = 0.0
        self._drained_at = 0.0
        self._has_answered = False
        self._has_timed_out = False
        self._in_noise = False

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
        """Opens a device path or a tcp:// address. Raises OfflineError, with the cause."""
        link = cls(codec, listen_only)
        link.is_remote = is_tcp(port)
        link.liveness = Liveness(link.is_remote)
        link.liveness.expect_backlog()
        if link.is_remote:
            link._line = await TcpLine.open(port, baud, link, listen_only=listen_only)
        else:
            link._line = await SerialLine.open(port, baud, rs485, link)
        link._drained_at = monotonic() + link.liveness.drain_time
        link.liveness.connected()
        return link

    async def drain_backlog(self) -> None:
        while self._unclaimed:
            self.on_report(self._unclaimed.popleft())
        # Waiting also keeps a stored reply from being taken for that of the first request.
        await asyncio.sleep(self._drained_at - monotonic())

    @property
    def baud(self) -> int:
        """The line's speed."""
        return self._line.baud

    def wire_time(self, size: int) -> float:
        """The seconds that `size` bytes take on the line."""
        return size * _BITS_PER_BYTE / self._line.baud

    async def set_baud(self, baud: int) -> None:
        """Changes the speed between two requests. Raises OfflineError if the port refuses."""
        async with self._lock:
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
        """Sends `data` after earlier requests, and returns the first frame that `is_reply` accepts.

        `timeout` runs from when the request has left. `mirrored` says that the true reply can
        be the same bytes as the request. After a timeout the reply may still come: the driver
        must resynchronize. `on_reply` gets the reply before any frame that follows it is handled.
        Raises ReaderTimeoutError, OfflineError, or UsageError with `listen_only`.
        """
        reply = await self._exchange(data, is_reply, timeout, counters, mirrored, on_reply)
        if reply is None:
            (counters or self.counters).timeouts += 1
            raise ReaderTimeoutError("the reader does not answer")
        return reply

    async def send(self, data: bytes, quiet: float = 0.0) -> None:
        """Sends what has no reply, and keeps the line quiet for a while."""
        await self._exchange(data, _no_reply, quiet, None, False, _ignore)

    def give_up(self) -> None:
        """Lets the pending request time out now."""
        self._complete(None)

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
        await self._lock.acquire()
        if self.lost.done():
            self._lock.release()
            raise OfflineError(self.lost.result())
        # Hold the lock until the reply or timeout, even if the caller is cancelled. Otherwise the
        # next request could get this reply.
        self.counters = counters or self.counters
        self._repeat = b""
        self._line.write(data)  # first, so that the rest is done while the bytes travel
        reply: asyncio.Future[F | None] = self._loop.create_future()
        timeout += self.wire_time(len(data))
        awaits_echo = self.echoes or not mirrored
        pending = self._pending = _Pending(
            data, is_reply, on_reply, awaits_echo, reply, monotonic(), timeout
        )
        pending.timer = self._loop.call_later(timeout, after_input, self._expire, pending, True)
        if pending.expects_reply and not self._has_answered:
            self.liveness.expect_backlog()  # a slow converter may still hold stored frames
        for tap in self.taps:
            tap("sent", data)
        frame = await reply
        if frame is None and self.lost.done():
            raise OfflineError(self.lost.result())
        return frame

    def _expire(self, pending: _Pending[F], may_extend: bool) -> None:
        if self._pending is pending:
            # The reply may be in the buffer already, behind a false start byte.
            self._dispatch(self.codec.idle())
        if self._pending is not pending:
            return
        if may_extend and monotonic() - pending.sent_at > pending.timeout + _LATE:
            extra = min(pending.timeout, MAX_LIVE_AGE)
            pending.timer = self._loop.call_later(extra, after_input, self._expire, pending, False)
        else:
            if pending.expects_reply:
                self._has_timed_out = True
                self.liveness.expect_backlog()
            self._complete(None)

    def _complete(self, frame: F | None) -> None:
        pending, self._pending = self._pending, None
        if pending is not None:
            if pending.timer:
                pending.timer.cancel()
            if not pending.reply.done():
                pending.reply.set_result(frame)
            self._lock.release()

    def line_lost(self, cause: str) -> None:
        self.mark_lost(cause)
        self._complete(None)
        if self._idle_timer:
            self._idle_timer.cancel()

    def data_received(self, data: bytes) -> None:
        now = monotonic()
        # The fast path, for a resting tag that sends the same bytes over and over. Keep it short.
        is_repeat = data == self._repeat or (self._repeat and self._repeats and self._repeats(data))
        if is_repeat and not self.taps and self._again(now):
            self.counters.frames += 1
            self.last_frame_at = self.liveness.live_at = now
            return
        for tap in self.taps:
            tap("received", data)
        self._repeat = b""
        self._last_byte_at = now
        self.heard = (self.heard + data)[-_HEARD_BYTES:]
        frames = self.codec.feed(data)
        pending = self._pending
        if pending and pending.expects_reply and now - pending.sent_at > MAX_LIVE_AGE:
            self.liveness.expect_backlog()
        self.liveness.received(now, len(data), len(frames))
        try:
            again = self._dispatch(frames)
        finally:
            self.liveness.burst_since = None
        if self.codec.buffer:
            self._bytes_in_window += len(data)
            if self._idle_timer is None:
                self._watch_for_idle()
        elif again and frames[-1].raw == data and self._pending is None:
            self._repeat, self._again = data, again
            self._repeats = self.codec.repeat_test(frames[-1])

    def _dispatch(self, frames: list[F]) -> Again | None:
        again, counters = None, self.counters
        bad_frames = counters.bad_frames
        for frame in frames:
            pending = self._pending
            if pending and pending.awaits_echo and frame.raw == pending.request:
                pending.awaits_echo = False
                self.echoes = True
                continue
            self.counters.frames += 1
            self.last_frame_at = self._last_byte_at
            if pending and pending.is_reply(frame):
                self._note_reply(pending, is_last=frame is frames[-1])
                pending.on_reply(frame)
                self._complete(frame)
            else:
                again = self.on_report(frame)
        if self.codec.bad_frames:
            self.counters.bad_frames += self.codec.bad_frames
            self.codec.bad_frames = 0
        # A run of noise counts as one bad frame, and lasts until the next good one.
        self._in_noise = counters.bad_frames > bad_frames or (self._in_noise and not frames)
        if self._in_noise:
            self.liveness.noise_at = self._last_byte_at
        return again

    def _note_reply(self, pending: _Pending[F], is_last: bool) -> None:
        """Ends the backlog on a prompt reply: all older input came before it."""
        # On a network it may be the late reply to an earlier request, even of another connection,
        # with old frames behind it. After a timeout, those may also come in the next read.
        self._has_timed_out &= self.liveness.waited_since() is not None
        can_mistake = self.is_remote and not self.has_numbered_replies
        may_be_late = can_mistake and (self._has_timed_out or not is_last)
        if self._last_byte_at - pending.sent_at <= MAX_LIVE_AGE and not may_be_late:
            self.liveness.end_backlog(self._last_byte_at)
        self._has_answered = True

    def _watch_for_idle(self) -> None:
        self._bytes_in_window = 0
        self._idle_timer = self._loop.call_later(IDLE_WINDOW, after_input, self._check_idle)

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
