"""The process's shared timers, which also notice when the event loop was stalled."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import ceil, inf
from time import monotonic
from weakref import WeakKeyDictionary

from readerd.clock import uptime
from readerd.log import get_logger

MAX_LIVE_AGE = 1.0
"""Input that may be older than this many seconds is not live."""

_SLOT = 0.025
_SLOTS_PER_TICK = 10
# The heartbeat comes every tick. A longer gap than this between two of them is a stall.
_LONGEST_GAP = _SLOT * _SLOTS_PER_TICK + 0.1
_STALLS_KEPT = 64

Callback = Callable[[float], None]


def after_input(callback: Callable[..., object], *args: object) -> None:
    """Calls `callback` once the event loop has read the input that is waiting now."""
    # Defer twice, because the loop reads input in between. Deferring once would run too early.
    loop = asyncio.get_running_loop()
    loop.call_soon(loop.call_soon, callback, *args)


class Timers:
    """Groups timers into slots: a thousand loop timers would use more CPU than the frames do.

    All times are those of `time.monotonic`.
    """

    def __init__(self) -> None:
        self.stalls: deque[tuple[float, float]] = deque(maxlen=_STALLS_KEPT)
        """The start and end of the latest periods in which no input was read."""
        self._slots: dict[int, set[Callback]] = {}
        self._watchers = 0
        self._heartbeat = 0
        self._drained_at = monotonic()
        self._suspended = uptime() - self._drained_at
        self._suspensions: deque[tuple[float, float]] = deque(maxlen=_STALLS_KEPT)
        self._long_stall = (-inf, -inf)

    def call_at(self, due: float, callback: Callback, *, coarse: bool = False) -> int:
        """Calls `callback` up to 25 ms after `due`, or up to 250 ms if `coarse`.

        Its argument is a time up to which all input has been read. Returns a slot for `cancel`.
        """
        step = _SLOTS_PER_TICK if coarse else 1
        slot = ceil(due / (_SLOT * step)) * step
        if slot not in self._slots:
            self._slots[slot] = set()
            asyncio.get_running_loop().call_later(slot * _SLOT - monotonic(), self._on_due, slot)
        self._slots[slot].add(callback)
        return slot

    def cancel(self, slot: int, callback: Callback) -> None:
        """Undoes `call_at`."""
        if callbacks := self._slots.get(slot):
            callbacks.discard(callback)

    @contextmanager
    def watching_for_stalls(self) -> Iterator[None]:
        """Keeps the heartbeat going, four times a second however many callers there are."""
        if not self._watchers:
            self._drained_at = monotonic()
            self._beat(self._drained_at)
        self._watchers += 1
        try:
            yield
        finally:
            self._watchers -= 1
            if not self._watchers:
                self.cancel(self._heartbeat, self._beat)

    @property
    def is_late(self) -> bool:
        """Whether the loop is catching up after a stall of any length."""
        return self.age(self._drained_at) > _LONGEST_GAP

    def has_stalled_since(self, moment: float) -> bool:
        """Whether the heartbeat has found a stall, long or short, that ended after `moment`."""
        is_noted = bool(self.stalls) and self.stalls[-1][1] > moment
        return is_noted or (self._watchers > 0 and self.is_late)

    def long_stall_start(self, ended_within: float) -> float | None:
        """The start of a stall longer than MAX_LIVE_AGE, if one has only just ended."""
        start, end = self._long_stall
        if monotonic() - end < ended_within:
            return start
        is_stalled = self._watchers and self.age(self._drained_at) > MAX_LIVE_AGE
        return self._drained_at if is_stalled else None

    def long_stall_since(self, moment: float) -> float | None:
        """The start of a stall longer than MAX_LIVE_AGE, if one ended after `moment`."""
        return self.long_stall_start(monotonic() - moment)

    def age(self, moment: float) -> float:
        """The seconds since `moment`, including any for which the machine was suspended."""
        later = (suspended for at, suspended in self._suspensions if at > moment)
        return uptime() - next(later, self._suspended) - moment

    def _beat(self, now: float) -> None:
        self._heartbeat = self.call_at(now + _SLOT, self._beat, coarse=True)

    def _on_due(self, slot: int) -> None:
        after_input(self._fire, slot, max(monotonic(), slot * _SLOT))

    def _fire(self, slot: int, drained_at: float) -> None:
        self._note_drained(drained_at)
        callbacks = self._slots.pop(slot)
        for callback in callbacks:
            try:
                callback(drained_at)
            except Exception:
                # The other callbacks of this slot belong to other readers.
                get_logger().exception("a timer failed")

    def _note_drained(self, drained_at: float) -> None:
        now, gap = monotonic(), self.age(self._drained_at)
        if self._watchers and gap > _LONGEST_GAP:
            self.stalls.append((self._drained_at, now))
            if gap > MAX_LIVE_AGE:
                self._long_stall = (self._drained_at, now)
            # Read boot time first, so that a stall between the readings is not taken for a suspend.
            suspended = uptime() - monotonic()
            if suspended - self._suspended > _SLOT:
                self._suspensions.append((now, self._suspended))
                self._suspended, drained_at = suspended, now
        self._drained_at = max(self._drained_at, drained_at)


_by_loop: WeakKeyDictionary[asyncio.AbstractEventLoop, Timers] = WeakKeyDictionary()


def timers() -> Timers:
    """Returns the timers of the running loop."""
    loop = asyncio.get_running_loop()
    if loop not in _by_loop:
        _by_loop[loop] = Timers()
    return _by_loop[loop]
