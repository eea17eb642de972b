"""The events in memory: the latest stored ones, and those not stored. No I/O and no clock."""

import asyncio
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from operator import attrgetter

from readerd.core.journal.clock import Entry
from readerd.core.journal.queries import Extent

MAX_RECENT = 2048
MAX_WAITING = 10_000

_tick = attrgetter("tick")


class Backlog:
    """The queue of events that wait for a commit, and a cache of the latest stored ones."""

    def __init__(self, extent: Extent) -> None:
        self.extent = extent
        self.waiting: list[Entry] = []
        """The events that are not stored yet, including those of the running commit."""
        self.newest = extent.last_tick
        self.released = 0
        """Subscribers get the events up to this tick without waiting for their commit."""
        self.dropped = 0
        """How many events were dropped from a full queue, and have no gap event yet."""
        self.listeners: set[asyncio.Event] = set()
        """Each is set when there may be something new to deliver."""
        self._dropped_in_all = 0
        self._latest_dropped: deque[Entry] = deque(maxlen=MAX_RECENT)
        self._recent: deque[Entry] = deque(maxlen=MAX_RECENT)

    def add(self, entry: Entry) -> None:
        """Queues the entry. If the queue is full, it is dropped and counted."""
        self.newest = entry.tick
        if len(self.waiting) < MAX_WAITING:
            self.waiting.append(entry)
        else:
            self.dropped += 1
            self._dropped_in_all += 1
            self._latest_dropped.append(entry)

    def stored(self, entries: list[Entry], extent: Extent) -> None:
        """Moves committed entries from the queue to the cache."""
        del self.waiting[: len(entries)]
        self._recent += entries
        self.extent = extent
        if self._latest_dropped and self._latest_dropped[-1].tick < extent.last_tick:
            self._latest_dropped.clear()

    def start_over(self, extent: Extent) -> None:
        """Empties the cache, for a new journal. The waiting events stay."""
        self._recent.clear()
        self.extent = extent

    def notify(self) -> None:
        """Wakes the listeners."""
        for listener in self.listeners:
            listener.set()

    def count_unstored(self) -> int:
        """Returns how many events were delivered or dropped without being stored."""
        return self._dropped_in_all + bisect_right(self.waiting, self.released, key=_tick)

    def not_stored(self) -> list[Entry]:
        """All events in memory that are not stored, released or not."""
        return [*self.waiting, *self._latest_dropped]

    def recent(self, seq: int) -> Entry | None:
        """Returns the stored event with this seq, if it is still in the cache."""
        from_end = self.extent.last_seq - seq + 1
        return self._recent[-from_end] if from_end <= len(self._recent) else None

    def unstored_after(self, tick: int) -> Entry | None:
        """Returns the first unstored event after `tick`, released or not."""
        tick = max(tick, self.extent.last_tick)
        found = (_after(self.waiting, tick), _after(self._latest_dropped, tick))
        return min(filter(None, found), key=_tick, default=None)


def _after(entries: Sequence[Entry], tick: int) -> Entry | None:
    index = bisect_right(entries, tick, key=_tick)
    return entries[index] if index < len(entries) else None
