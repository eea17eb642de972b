"""Delivers events to one subscriber: replays stored events from a cursor, then follows live ones.

A subscription has a position instead of a queue, so a slow one uses no memory and delays nobody.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from math import inf

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.core.journal.clock import Entry
from readerd.core.journal.cursors import position_in
from readerd.core.journal.files import Damage
from readerd.core.journal.queries import Replay
from readerd.core.journal.recorder import Recorder
from readerd.errors import JournalError
from readerd.events import Event, GapEvent

MAX_PRESENT = 1024


class JournalSubscription(Subscription):
    """An async iterator of events. Raises `JournalError` if the database cannot be read."""

    def __init__(
        self,
        recorder: Recorder,
        replay: Callable[[int, int], Awaitable[Replay]],
        wanted: Filter,
        since: str | None,
    ) -> None:
        extent = recorder.backlog.extent
        position = extent.last_seq if since is None else position_in(extent, since)
        self.wanted = wanted
        self.news = asyncio.Event()
        self.since = str(since) if position is None else f"{extent.name}:{position}"
        """The cursor that it started from."""
        self.age = 0.0
        """The age in seconds of the latest event when it was delivered, including its `delay`."""
        self._recorder = recorder
        self._replay = replay
        # A cursor past the end is from before this journal was restored from a backup.
        self._journal = extent.name if position is not None and position <= extent.last_seq else ""
        self._position = position or 0
        # Skip events up to this tick, so that one delivered unstored is not duplicated once stored.
        self._tick = recorder.backlog.newest if since is None else 0
        self._live_after = extent.last_seq
        self._page: deque[Entry | None] = deque()
        self._present: deque[Entry] = deque(maxlen=MAX_PRESENT)
        self._ended = False

    @property
    def cursor(self) -> str:
        """The current position, which also moves past events that the filter left out."""
        return f"{self._journal}:{self._position}" if self._journal else self.since

    @property
    def caught_up(self) -> bool:
        """Whether every recorded event has been delivered or skipped."""
        backlog = self._recorder.backlog
        at_end = self.cursor == f"{backlog.extent.name}:{backlog.extent.last_seq}"
        return at_end and backlog.unstored_after(self._tick) is None

    def offer(self, present: Entry) -> None:
        """Queues a `present` event. If the queue is full, the oldest is dropped."""
        self._present.append(present)
        self.news.set()

    def end(self) -> None:
        """Ends the iteration."""
        self._ended = True
        self.news.set()

    async def __anext__(self) -> Event:
        while not self._ended:
            if gap := self._take_gap():
                self.age = 0.0
                return gap
            if entry := self._take_entry():
                if self._passes(entry):
                    return entry.event
            elif self._position < self._recorder.backlog.extent.last_seq:
                if gap := await self._read_page():
                    return gap
            elif self._recorder.closed:
                break
            else:
                self.news.clear()
                await self.news.wait()
        raise StopAsyncIteration

    def _passes(self, entry: Entry) -> bool:
        if not self.wanted.selects(entry.event):
            return False
        self.age = self._recorder.clock.age(entry) + (getattr(entry.event, "delay", None) or 0)
        max_age = self.wanted.max_age
        return max_age is None or self.age <= max_age or isinstance(entry.event, GapEvent)

    def _take_gap(self) -> GapEvent | None:
        extent = self._recorder.backlog.extent
        if self._journal != extent.name:
            self._journal, self._position = extent.name, 0
            self._live_after = extent.last_seq
            self._page.clear()
            return self._recorder.stamper.gap("reset")
        if self._position + 1 < extent.first_seq and not (self._page or self._next_stored()):
            return self._skip_to(extent.first_seq)
        return None

    def _skip_to(self, seq: int) -> GapEvent:
        first, self._position = self._position + 1, seq - 1
        return self._recorder.stamper.pruned(first, self._position)

    def _take_entry(self) -> Entry | None:
        """Returns the next entry in order of time, if it is in memory."""
        backlog = self._recorder.backlog
        while True:
            while self._page and self._page[0] is None:  # an event from a later release
                self._page.popleft()
                self._position += 1
            is_stored = self._position < backlog.extent.last_seq
            entry = self._next_stored() if is_stored else backlog.unstored_after(self._tick)
            if is_stored and entry is None:
                return None
            if self._present and self._present[0].tick < (entry.tick if entry else inf):
                return self._present.popleft()
            if entry is None or not (is_stored or entry.tick <= backlog.released):
                return None
            if is_stored:
                self._position += 1
                if self._page:
                    self._page.popleft()
            if entry.tick > self._tick:
                self._tick = entry.tick
                return entry

    def _next_stored(self) -> Entry | None:
        if self._page:
            return self._page[0]
        backlog, seq = self._recorder.backlog, self._position + 1
        # Events pruned before the subscription began count as gone, even if they are cached.
        if seq >= backlog.extent.first_seq or seq > self._live_after:
            return backlog.recent(seq)
        return None

    async def _read_page(self) -> GapEvent | None:
        cursor, last = self.cursor, self._recorder.backlog.extent.last_seq
        self.news.clear()
        try:
            found, page = await self._replay(self._position, last)
        except Damage as damage:
            if self._recorder.closed:
                raise JournalError(f"the journal is damaged: {damage}") from None
            await self.news.wait()  # wait for the new journal
            return None
        if cursor != self.cursor:  # another task has advanced the position meanwhile
            return None
        self._page = deque(page)
        return self._skip_to(found) if found > self._position + 1 else None
