"""A journal in memory, with a bound."""

import asyncio
import secrets
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from itertools import count
from typing import Any

from readerd.api.hub import Subscription
from readerd.api.queries import Filter, HistoryPage, HistoryQuery
from readerd.api.status import JournalStatus
from readerd.config.journal import JournalSettings
from readerd.events import Event, GapEvent, TagEvent

MEMORY_EVENTS = 10_000


class Journal:
    def __init__(self, node: str) -> None:
        self.name = secrets.token_hex(4)
        self.wants_present = False
        """Some subscriber asks for `present` events. Read for every repeated frame."""
        self._node = node
        self._run = secrets.token_hex(8)
        self._ids = count(1)
        self._events: deque[Event] = deque(maxlen=MEMORY_EVENTS)
        self._last = 0
        self._subscriptions: set[_Subscription] = set()
        self._closed = False

    def stamp(self) -> dict[str, Any]:
        """The fields that every new event starts with."""
        return {
            "id": f"{self._run}-{next(self._ids)}",
            "journal": self.name,
            "time": datetime.now(UTC),
            "node": self._node,
        }

    def record(self, event: Event) -> None:
        """Stores the event and delivers it. Never blocks."""
        self._last += 1
        self._events.append(event.model_copy(update={"seq": self._last}))
        for subscription in self._subscriptions:
            subscription.news.set()

    def wants_present_of(self, reader: str) -> bool:
        return any(
            "present" in (one.wanted.kinds or ()) and reader in (one.wanted.readers or (reader,))
            for one in self._subscriptions
        )

    def offer(self, event: TagEvent) -> None:
        """Delivers a `present` event, which is not stored."""
        for subscription in self._subscriptions:
            if subscription.wanted.selects(event) and subscription.position == self._last:
                subscription.present.append(event)
                subscription.news.set()

    def interrupted(self, reader: str) -> dict[str, str]:
        """Tags that may still lie on the reader, with the reason of their last departure."""
        return {}

    def settled(self, reader: str) -> None:
        """The reader has been back long enough: tags that did not resume are gone."""

    def status(self) -> JournalStatus:
        return JournalStatus(
            name=self.name,
            path=None,
            state="ok",
            reason=None,
            first_seq=self._events[0].seq if self._events else None,
            last_seq=self._last,
            size=0,
            unstored=0,
        )

    async def history(self, query: HistoryQuery) -> HistoryPage:
        events = [event for event in self._events if query.selects(event)]
        return HistoryPage(events=events[::-1] if query.newest_first else events, next=None)

    @asynccontextmanager
    async def subscribe(self, wanted: Filter) -> AsyncIterator[Subscription]:
        since = self._last if wanted.since is None else int(wanted.since.rpartition(":")[2])
        subscription = _Subscription(self, wanted, since)
        self._subscriptions.add(subscription)
        self.wants_present |= "present" in (wanted.kinds or ())
        try:
            yield subscription
        finally:
            self._subscriptions.discard(subscription)

    def close(self) -> None:
        self._closed = True
        for subscription in self._subscriptions:
            subscription.news.set()


class _Subscription(Subscription):
    def __init__(self, journal: Journal, wanted: Filter, position: int) -> None:
        self.wanted = wanted
        self.position = position
        self.present: deque[TagEvent] = deque(maxlen=100)
        self.news = asyncio.Event()
        self._journal = journal

    async def __anext__(self) -> Event:
        journal = self._journal
        while True:
            if self.present:
                return self.present.popleft()
            behind = journal._last - self.position
            if (lost := behind - len(journal._events)) > 0:
                first, self.position = self.position + 1, self.position + lost
                return GapEvent(
                    **journal.stamp(), kind="pruned", first=first, last=self.position, count=lost
                )
            if behind > 0:
                self.position += 1
                if self.wanted.selects(event := journal._events[-behind]):
                    return event
            elif journal._closed:
                raise StopAsyncIteration
            else:
                self.news.clear()
                await self.news.wait()


@asynccontextmanager
async def open_journal(settings: JournalSettings, node: str) -> AsyncIterator[Journal]:
    journal = Journal(node)
    try:
        yield journal
    finally:
        journal.close()
