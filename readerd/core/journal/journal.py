"""The journal, as the rest of readerd uses it."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from functools import partial
from sqlite3 import Connection
from typing import Any, TypeVar

import anyio

from readerd.api.queries import Filter, HistoryPage, HistoryQuery
from readerd.api.status import JournalStatus
from readerd.config.journal import JournalSettings
from readerd.core.journal import files
from readerd.core.journal.clock import SECOND, Entry, Machine
from readerd.core.journal.reading import (
    MAX_DEPARTURES,
    Saved,
    read_departures,
    read_history,
    read_replay,
)
from readerd.core.journal.recorder import Recorder
from readerd.core.journal.store import FAILURES, Store
from readerd.core.journal.subscription import JournalSubscription, position_in
from readerd.errors import JournalError
from readerd.events import Event, TagEvent
from readerd.log import get_logger
from readerd.worker import Worker

T = TypeVar("T")

DEPARTURES_TIMEOUT = 2.0
_FILE_CLOSE_PATIENCE = 0.15
# A `restart` departure is a copy of its arrival, without the fields that only an arrival has.
_ARRIVAL_ONLY = {"delay", "access", "denial", "data", "verified"} & TagEvent.model_fields.keys()


class Journal:
    def __init__(self, recorder: Recorder, store: Store, writer: Worker, saved: Saved) -> None:
        self.wants_present = False
        """Some subscriber asks for `present` events. Read for every repeated frame."""
        self._recorder = recorder
        self._backlog = recorder.backlog
        self._store = store
        self._writer = writer
        self._reader = Worker("journal-read")
        self._watching_present: set[JournalSubscription] = set()
        self._opened_at = self.cursor
        self._end_last_run(saved)
        self._opening_tick = self._backlog.newest

    @property
    def name(self) -> str:
        return self._backlog.extent.name

    @property
    def cursor(self) -> str:
        """That of the last stored event."""
        return f"{self.name}:{self._backlog.extent.last_seq}"

    def stamp(self) -> dict[str, Any]:
        """The fields that every new event starts with."""
        return self._recorder.stamp()

    def record(self, event: Event) -> None:
        """Stores the event and delivers it. Never blocks."""
        try:
            event.model_dump_json()
        except ValueError as error:
            # Left in, it would fail every commit from now on.
            get_logger().error("an event has no JSON form and is dropped", cause=str(error))
            event = self._recorder.gap("unstored", count=1)
        self._recorder.add(event)

    def wants_present_of(self, reader: str) -> bool:
        return self.wants_present and any(
            one.wanted.readers is None or reader in one.wanted.readers
            for one in self._watching_present
        )

    def offer(self, event: TagEvent) -> None:
        """Delivers a `present` event, which is not stored."""
        entry = Entry(event, self._recorder.clock.tick())
        for subscription in self._watching_present:
            if subscription.wanted.selects(event):
                subscription.offer(entry)

    def interrupted(self, reader: str) -> dict[str, str]:
        """Tags that may still lie on the reader, with the reason of their last departure."""
        departures = self._recorder.tags.departures(reader)
        return {event.uid: event.reason or "" for event, _ in departures}

    def settled(self, reader: str, keep: Collection[str] = ()) -> None:
        """Forgets the reader's interrupted tags, except the uids in `keep`: they have gone.

        The last `untracked` tag stays, since nothing ever shows that it has gone. Forgetting a
        tag that timed out causes no commit of its own for a minute.
        """
        recorder = self._recorder
        if recorder.tags.forget(reader, "cut_short", keep):
            recorder.wake()
        if recorder.tags.forget(reader, "timed_out", keep):
            recorder.wake_later()

    async def recent_departures(self, reader: str, seconds: float) -> dict[str, float]:
        """Returns the seconds since each tag's last departure, if that is within `seconds`.

        It covers earlier runs and unstored events, and has the newest 4,096 tags, oldest first.
        If the disk fails or stalls, it returns what is in memory.
        """
        clock = self._recorder.clock
        since = clock.now() - int(seconds * SECOND)
        # Look in memory first: a commit during the read moves events from there to the file.
        found = [
            (tick, event.uid)
            for event, tick in (
                *self._backlog.not_stored(),
                *self._recorder.tags.departures(reader),
            )
            if isinstance(event, TagEvent) and (event.kind, event.reader) == ("departed", reader)
        ]
        with suppress(JournalError, files.Damage), anyio.move_on_after(DEPARTURES_TIMEOUT):
            stored = await self._read(partial(read_departures, reader=reader, since=since))
            found += ((tick, uid) for uid, tick in stored.items())
        last = {uid: tick for tick, uid in sorted(found) if tick >= since}
        newest, now = sorted(last, key=last.__getitem__)[-MAX_DEPARTURES:], clock.now()
        return {uid: max(0, now - last[uid]) / SECOND for uid in newest}

    def remember(self, name: str, value: str) -> None:
        """Keeps an output's note for later runs. It is stored with the next commit."""
        self._recorder.note(name, value)

    def recall(self, name: str) -> str | None:
        return self._recorder.notes.get(name)

    def count_after(self, cursor: str) -> int:
        """How many stored events a subscription from this cursor would get."""
        extent = self._backlog.extent
        position = position_in(extent, cursor) or 0
        passed = max(extent.first_seq - 1, position if position <= extent.last_seq else 0)
        return extent.last_seq - passed

    def status(self) -> JournalStatus:
        extent = self._backlog.extent
        return JournalStatus(
            name=extent.name,
            path=str(self._store.path) if self._store.path else None,
            state=self._recorder.state,
            reason=self._recorder.reason,
            first_seq=extent.first_seq if extent.first_seq <= extent.last_seq else None,
            last_seq=extent.last_seq,
            size=extent.size + extent.spare,
            unstored=self._backlog.unstored(),
        )

    async def history(self, query: HistoryQuery) -> HistoryPage:
        if self._recorder.closed:
            raise JournalError("the journal is closed")
        extent = self._backlog.extent
        low, high = extent.first_seq, extent.last_seq
        events: list[Event] = []
        if query.since is not None:
            position = position_in(extent, query.since)
            if position is None or (position > high and not query.newest_first):
                events.append(self._recorder.gap("reset"))
            elif query.newest_first:
                high = min(high, position - 1)
            elif position + 1 < low:
                events.append(self._recorder.pruned(position + 1, low - 1))
            else:
                low = position + 1
        try:
            events += await self._read(partial(read_history, query=query, low=low, high=high))
        except files.Damage as damage:
            raise JournalError(f"the journal is damaged ({damage}); a new one begins") from None
        if len(events) <= query.limit:
            return HistoryPage(events=events, next=None)
        start = f"{extent.name}:{high + 1 if query.newest_first else low - 1}"
        page = events[: query.limit]
        return HistoryPage(events=page, next=page[-1].cursor or start)

    @asynccontextmanager
    async def subscribe(self, wanted: Filter) -> AsyncIterator[JournalSubscription]:
        since = wanted.since
        if since is None and self._backlog.newest == self._opening_tick:
            # Whoever comes before the readers have started also gets the end of the last run.
            since = self._opened_at
        subscription = JournalSubscription(self._recorder, self._replay, wanted, since)
        self._recorder.listeners.add(subscription.news)
        if "present" in (wanted.kinds or ()):
            self._watching_present.add(subscription)
            self.wants_present = True
        try:
            yield subscription
        finally:
            subscription.end()
            self._recorder.listeners.discard(subscription.news)
            self._watching_present.discard(subscription)
            self.wants_present = bool(self._watching_present)
            if self._recorder.closed:
                self._stop_reading()

    async def flush(self) -> None:
        """Waits until subscribers can have all that was recorded: stored, or let out unstored."""
        recorder, news = self._recorder, asyncio.Event()
        recorder.listeners.add(news)
        try:
            while self._backlog.waiting and recorder.state == "ok" and not recorder.closed:
                news.clear()
                await news.wait()
        finally:
            recorder.listeners.discard(news)

    async def close(self) -> None:
        try:
            await self._recorder.close()
        finally:
            closing = [*self._stop_reading(), self._writer.run(self._store.close)]
            self._writer.stop()
        await asyncio.wait(closing, timeout=_FILE_CLOSE_PATIENCE)

    def _end_last_run(self, saved: Saved) -> None:
        lock, last_tick = self._store.lock, saved.extent.last_tick
        if lock and lock.unstored > last_tick:
            self.record(self._recorder.gap("unstored"))
            self._recorder.tags.adopt(entry for entry in lock.tags if entry.tick > last_tick)
        for arrival, tick in self._recorder.tags.arrivals():
            # The last commit is the last that is known of that run.
            dwell = round(max(0, saved.mark.tick - tick) / SECOND, 3)
            ending = dict.fromkeys(_ARRIVAL_ONLY)
            ending.update(kind="departed", reason="restart", dwell=dwell)
            self.record(arrival.model_copy(update=self.stamp() | ending))

    async def _replay(self, after: int, up_to: int) -> list[Entry]:
        return await self._read(partial(read_replay, after=after, up_to=up_to))

    async def _read(self, query: Callable[[Connection], T]) -> T:
        worker, name = self._reader if self._store.shared else self._writer, self.name
        try:
            return await worker.run(partial(self._store.read, name, query))
        except FAILURES as error:
            cause = files.cause_of_failure(error)
            if not files.is_damage(error):
                raise JournalError(f"cannot read the journal: {cause}") from None
            self._recorder.report_damage(name, cause)
            raise files.Damage(cause) from None

    def _stop_reading(self) -> list[asyncio.Future[None]]:
        if self._store.path is None:
            return []
        stopped = self._reader.run(self._store.stop_reading)
        self._reader.stop()
        return [stopped]


@asynccontextmanager
async def open_journal(
    settings: JournalSettings, node: str, machine: Machine | None = None
) -> AsyncIterator[Journal]:
    store = Store(settings.path)
    writer = Worker("journal-write", inline=settings.path is None)
    try:
        saved = await writer.run(store.open)
    except BaseException:
        writer.run(store.close)
        writer.stop()
        raise
    recorder = Recorder(settings, node, machine or Machine(), store, writer, saved)
    journal = Journal(recorder, store, writer, saved)
    try:
        yield journal
    finally:
        with anyio.CancelScope(shield=True):
            await journal.close()
