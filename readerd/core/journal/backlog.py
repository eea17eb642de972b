"""The events in memory: the latest stored ones, and those not stored. No I/O and no clock."""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from operator import attrgetter

from readerd.core.journal.clock import Entry
from readerd.core.journal.reading import Extent

MAX_RECENT = 2048
MAX_WAITING = 10_000

_tick = attrgetter("tick")


class Backlog:
    def __init__(self, extent: Extent) -> None:
        self.extent = extent
        self.waiting: list[Entry] = []
        """Not stored yet, the commit under way included."""
        self.newest = extent.last_tick
        self.released = 0
        """Up to this tick, subscribers get events without waiting for their commit."""
        self.dropped = 0
        """How many found no room to wait, and have no gap to show for it yet."""
        self._dropped_in_all = 0
        self._latest_dropped: deque[Entry] = deque(maxlen=MAX_RECENT)
        self._recent: deque[Entry] = deque(maxlen=MAX_RECENT)

    def add(self, entry: Entry) -> None:
        self.newest = entry.tick
        if len(self.waiting) < MAX_WAITING:
            self.waiting.append(entry)
        else:
            self.dropped += 1
            self._dropped_in_all += 1
            self._latest_dropped.append(entry)

    def stored(self, entries: list[Entry], extent: Extent) -> None:
        del self.waiting[: len(entries)]
        self._recent += entries
        self.extent = extent
        if self._latest_dropped and self._latest_dropped[-1].tick < extent.last_tick:
            self._latest_dropped.clear()

    def start_over(self, extent: Extent) -> None:
        self._recent.clear()
        self.extent = extent

    def unstored(self) -> int:
        return self._dropped_in_all + bisect_right(self.waiting, self.released, key=_tick)

    def not_stored(self) -> list[Entry]:
        """All events in memory that are not stored, released or not."""
        return [*self.waiting, *self._latest_dropped]

    def recent(self, seq: int) -> Entry | None:
        from_end = self.extent.last_seq - seq + 1
        return self._recent[-from_end] if from_end <= len(self._recent) else None

    def unstored_after(self, tick: int) -> Entry | None:
        """The next one that is not stored, released or not."""
        tick = max(tick, self.extent.last_tick)
        found = (_after(self.waiting, tick), _after(self._latest_dropped, tick))
        return min(filter(None, found), key=_tick, default=None)


def _after(entries: Sequence[Entry], tick: int) -> Entry | None:
    index = bisect_right(entries, tick, key=_tick)
    return entries[index] if index < len(entries) else None
