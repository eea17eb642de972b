"""Coarse timers. A thousand of the loop's own would cost more than the frames between them."""

import asyncio
from collections.abc import Callable
from math import ceil
from time import monotonic
from weakref import WeakKeyDictionary

_SLOT = 0.025
# After the process was stalled, reports may be waiting unread when an alarm is due.
_LATE = 0.05

Alarm = Callable[[float], None]


class Alarms:
    """Calls each alarm with the time, up to 25 ms after it is due."""

    def __init__(self) -> None:
        self._slots: dict[int, set[Alarm]] = {}

    def set(self, due: float, alarm: Alarm) -> int:
        """Returns the slot, for `clear`."""
        slot = ceil(due / _SLOT)
        if slot not in self._slots:
            self._slots[slot] = set()
            asyncio.get_running_loop().call_later(slot * _SLOT - monotonic(), self._ring, slot)
        self._slots[slot].add(alarm)
        return slot

    def clear(self, slot: int, alarm: Alarm) -> None:
        if alarms := self._slots.get(slot):
            alarms.discard(alarm)

    def _ring(self, slot: int, may_wait: bool = True) -> None:
        now = monotonic()
        if may_wait and now - slot * _SLOT > _LATE:
            asyncio.get_running_loop().call_later(_LATE, self._ring, slot, False)
            return
        for alarm in self._slots.pop(slot):
            alarm(now)


_by_loop: WeakKeyDictionary[asyncio.AbstractEventLoop, Alarms] = WeakKeyDictionary()


def alarms() -> Alarms:
    """Those of the running loop."""
    return _by_loop.setdefault(asyncio.get_running_loop(), Alarms())
