"""Whether the input that a link delivers is live, or may have waited somewhere on its way."""

import asyncio
from math import inf
from time import monotonic

from readerd.timers import MAX_LIVE_AGE, after_input, timers

NEVER = -inf
"""In place of a time: the link has not been known to be live at all."""

# The longest time from the first byte of a backlog to its last.
_LOCAL_DRAIN_TIME = 0.03
_REMOTE_DRAIN_TIME = 0.2
# After a read of this many bytes, more of the backlog may be waiting.
_LARGE_READ = 256


class Liveness:
    """Follows one link's backlog: input that waited through a stall, a timeout or a connect.

    All times are those of `time.monotonic`.
    """

    def __init__(self, is_remote: bool = False) -> None:
        self.live_at = NEVER
        """The last moment at which the link was known to be live and drained."""
        self.noise_at = NEVER
        """When it last received something that was no good frame."""
        self.burst_since: float | None = None
        """The start of a silence, while the frames that came together after it are handled."""
        self.drain_time = _REMOTE_DRAIN_TIME if is_remote else _LOCAL_DRAIN_TIME
        self.is_remote = is_remote
        self._timers = timers()
        self._backlog_since: float | None = None
        self._backlog_until = -inf
        self._is_connecting = False

    def connected(self) -> None:
        """Treats input that arrives within `drain_time` as stored, even if it is read later."""
        self.expect_backlog(monotonic() + self.drain_time)
        self._is_connecting = True
        asyncio.get_running_loop().call_later(self.drain_time, after_input, self._end_connecting)

    def _end_connecting(self) -> None:
        self._is_connecting = False

    def waited_since(self) -> float | None:
        """Returns the earliest time at which the latest input can have been sent; None if live."""
        stall = self._timers.long_stall_start(self.drain_time)
        if stall is None:
            return self._backlog_since
        # Local input is no older than the stall. Remote input can be: the network may stall first.
        since = min(stall, self.live_at) if self.is_remote else stall
        return since if self._backlog_since is None else min(since, self._backlog_since)

    def expect_backlog(self, until: float = inf, since: float | None = None) -> None:
        """The next input, if it comes before `until`, may be as old as `since` or `live_at`."""
        self._backlog_since = self.live_at if since is None else since
        self._backlog_until = until

    def end_backlog(self, now: float) -> None:
        """A prompt reply has shown that nothing older is on its way."""
        self._backlog_since, self._backlog_until, self.live_at = None, -inf, now
        self._is_connecting = False

    def received(self, now: float, size: int, frames: int) -> None:
        """Takes note of a read of `size` bytes, before its `frames` are handled."""
        if now >= self._backlog_until and not self._is_connecting:
            self._backlog_since, self._backlog_until = None, inf
        self._backlog_since = self.waited_since()
        if self._backlog_since is None:
            # On a local port, a short stall of our own explains why frames came together.
            is_explained = self._timers.is_late and not self.is_remote
            if frames > 1 and now - self.live_at > MAX_LIVE_AGE and not is_explained:
                self.burst_since = self.live_at
            if frames:
                self.end_backlog(now)
            else:
                self._backlog_until = -inf
        elif size >= _LARGE_READ:
            self._backlog_until = now + MAX_LIVE_AGE
        else:
            self._backlog_until = min(self._backlog_until, now + self.drain_time)
