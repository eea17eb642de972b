"""The journal's interface for the rest of readerd: record, subscribe, history and status."""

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
from readerd.core.journal.clock import SECOND, Entry, Machine, from_microseconds
from readerd.core.journal.crash_recovery import end_last_run
from readerd.core.journal.cursors import count_after, position_in
from readerd.core.journal.database import Database
from readerd.core.journal.queries import (
    MAX_DEPARTURES,
    Replay,
    Saved,
    read_departures,
    read_history,
    read_replay,
)
from readerd.core.journal.recorder import Recorder
from readerd.core.journal.subscription import JournalSubscription
from readerd.errors import JournalError
from readerd.events import Event, TagEvent
from readerd.log import get_logger
from readerd.worker import Worker

T = TypeVar("T")

DEPARTURES_TIMEOUT = 2.0
_FILE_CLOSE_TIMEOUT = 0.15
MAX_DEFERRAL = 60.0
FILE_CHECK_INTERVAL = 5.0


class Journal:
    """Stores events and delivers them to subscribers. `open_journal` creates it."""

    def __init__(self, recorder: Recorder, db: Database, saved: Saved) -> None:
        self.wants_present = False
        """Whether any subscriber wants `present` events. Not a property: each frame reads it."""
        self.previous_run_ended = from_microseconds(saved.mark.wall) if saved.mark.wall else None
        """The time of the previous run's last commit; None in a new journal."""
        self._recorder = recorder
        self._backlog = recorder.backlog
        self._db = db
        self._reader = Worker("journal-read")
        self._watching_present: set[JournalSubscription] = set()
        self._opened_at = self.cursor
        end_last_run(recorder, saved, db.lock)
        self._opening_tick = self._backlog.newest
        self._checking = asyncio.create_task(self._check_files(), name="readerd:journal-files")

    @property
    def name(self) -> str:
        """The random name in this journal's cursors. It changes if the database is replaced."""
        return self._backlog.extent.name

    @property
    def cursor(self) -> str:
        """The cursor of the last stored event."""
        return f"{self.name}:{self._backlog.extent.last_seq}"

    def stamp(self) -> dict[str, Any]:
        """Returns the fields that every new event starts with."""
        return self._recorder.stamper.stamp()

    def record(self, event: Event) -> None:
        """Stores the event and delivers it. Never blocks."""
        try:
            event.model_dump_json()
        except ValueError as error:
            # Store a gap instead. Otherwise this event would make every later commit fail.
            get_logger().error("an event has no JSON form and is dropped", cause=str(error))
            event = self._recorder.stamper.gap("unstored", count=1)
        self._recorder.add(event)

    def wants_present_of(self, reader: str) -> bool:
        """Returns whether any subscriber wants this reader's `present` events."""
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
        """Returns the tags that may still lie on the reader, with their departure's reason."""
        departures = self._recorder.tags.departures(reader)
        return {event.uid: event.reason or "" for event, _ in departures}

    def settled(self, reader: str, keep: Collection[str] = ()) -> None:
        """Forgets the reader's interrupted tags, except the uids in `keep`: they have gone.

        The last `untracked` tag is kept, since nothing ever shows that it has gone. Forgetting a
        tag that timed out is stored with the next commit, or after a minute at the latest.
        """
        recorder = self._recorder
        if recorder.tags.forget(reader, "cut_short", keep):
            recorder.commit_soon()
        if recorder.tags.forget(reader, "timed_out", keep):
            recorder.commit_within(MAX_DEFERRAL)

    async def recent_departures(self, reader: str, seconds: float) -> dict[str, float]:
        """Returns the seconds since each tag's last departure, if that is within `seconds`.

        The result has the newest 4,096 tags, oldest first, also from earlier runs and from events
        that are not stored yet.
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

    def remember(self, name: str, value: str, within: float = 0) -> None:
        """Stores a value for later runs, such as an output's cursor.

        A change goes into the next commit, which starts after `within` seconds at the latest.
        """
        if self.recall(name) != value:
            self._recorder.notes[name] = value
            if within:
                self._recorder.commit_within(within)
            else:
                self._recorder.commit_soon()

    def recall(self, name: str) -> str | None:
        """Returns the value last passed to `remember`, in this run or an earlier one."""
        return self._recorder.notes.get(name)

    def count_after(self, cursor: str) -> int:
        """Returns how many stored events a subscription from this cursor would get."""
        return count_after(self._backlog.extent, cursor)

    def status(self) -> JournalStatus:
        """Returns the journal's state and size."""
        extent = self._backlog.extent
        return JournalStatus(
            name=extent.name,
            path=str(self._db.path) if self._db.path else None,
            state=self._recorder.health.state,
            reason=self._recorder.health.reason,
            first_seq=extent.first_seq if extent.first_seq <= extent.last_seq else None,
            last_seq=extent.last_seq,
            size=extent.size + extent.spare,
            unstored=self._backlog.count_unstored(),
        )

    async def history(self, query: HistoryQuery) -> HistoryPage:
        """Returns one page of stored events. Raises `JournalError` if they cannot be read."""
        if self._recorder.closed:
            raise JournalError("the journal is closed")
        extent = self._backlog.extent
        low, high = extent.first_seq, extent.last_seq
        events: list[Event] = []
        if query.since is not None:
            position = position_in(extent, query.since)
            if position is None or (position > high and not query.newest_first):
                events.append(self._recorder.stamper.gap("reset"))
            elif query.newest_first:
                high = min(high, position - 1)
            elif position + 1 < low:
                events.append(self._recorder.stamper.pruned(position + 1, low - 1))
            else:
                low = position + 1
        start = f"{extent.name}:{high + 1 if query.newest_first else low - 1}"
        try:
            while low <= high and len(events) <= query.limit:
                if self.name != extent.name:
                    raise files.Damage("it has been set aside")
                step = partial(read_history, query=query, low=low, high=high)
                found, low, high = await self._read(step)
                events += found
        except files.Damage as damage:
            raise JournalError(f"the journal is damaged ({damage}); a new one begins") from None
        if len(events) <= query.limit:
            return HistoryPage(events=events, next=None)
        page = events[: query.limit]
        return HistoryPage(events=page, next=page[-1].cursor or start)

    @asynccontextmanager
    async def subscribe(self, wanted: Filter) -> AsyncIterator[JournalSubscription]:
        """Yields a subscription, and ends it on exit."""
        since = wanted.since
        if since is None and self._backlog.newest == self._opening_tick:
            # Nothing has been recorded since the start, so also deliver the `restart` departures.
            since = self._opened_at
        subscription = JournalSubscription(self._recorder, self._replay, wanted, since)
        self._backlog.listeners.add(subscription.news)
        if "present" in (wanted.kinds or ()):
            self._watching_present.add(subscription)
            self.wants_present = True
        try:
            yield subscription
        finally:
            subscription.end()
            self._backlog.listeners.discard(subscription.news)
            self._watching_present.discard(subscription)
            self.wants_present = bool(self._watching_present)
            if self._recorder.closed:
                self._stop_reading()

    async def flush(self) -> None:
        """Waits until all recorded events are stored, or released to subscribers unstored."""
        health, news = self._recorder.health, asyncio.Event()
        self._backlog.listeners.add(news)
        try:
            while self._backlog.waiting and health.state == "ok" and not self._recorder.closed:
                news.clear()
                await news.wait()
        finally:
            self._backlog.listeners.discard(news)

    async def close(self) -> None:
        """Makes the last commit and closes the database. Does not wait for a stalled disk."""
        self._checking.cancel()
        try:
            await self._recorder.close()
        finally:
            closing = [*self._stop_reading(), self._db.writer.run(self._db.close)]
            self._db.writer.stop()
        await asyncio.wait(closing, timeout=_FILE_CLOSE_TIMEOUT)

    async def _check_files(self) -> None:
        """Finds deleted files while there are no events. Each commit checks them too."""
        while self._db.path:
            await asyncio.sleep(FILE_CHECK_INTERVAL)
            name = self.name
            try:
                await self._db.writer.run(self._db.check_files)
            except files.Damage as damage:
                self._recorder.report_damage(name, damage)
            except OSError:
                self._recorder.commit_soon()  # the commit gets the same error, and reports it

    async def _replay(self, after: int, up_to: int) -> Replay:
        return await self._read(partial(read_replay, after=after, up_to=up_to))

    async def _read(self, query: Callable[[Connection], T]) -> T:
        worker, name = self._reader if self._db.shared else self._db.writer, self.name
        try:
            return await worker.run(partial(self._db.read, name, query))
        except files.FAILURES as error:
            if damage := files.as_damage(error):
                self._recorder.report_damage(name, damage)
                raise damage from None
            raise JournalError(
                f"cannot read the journal: {files.cause_of_failure(error)}"
            ) from None

    def _stop_reading(self) -> list[asyncio.Future[None]]:
        if self._db.path is None:
            return []
        stopped = self._reader.run(self._db.stop_reading)
        self._reader.stop()
        return [stopped]


@asynccontextmanager
async def open_journal(
    settings: JournalSettings, node: str, machine: Machine | None = None
) -> AsyncIterator[Journal]:
    """Opens the journal, and closes it on exit. Raises `JournalError` if it cannot be used."""
    db = Database(settings.path)
    try:
        saved = await db.writer.run(db.open)
    except BaseException:
        db.writer.run(db.close)
        db.writer.stop()
        raise
    journal = Journal(Recorder(settings, node, machine or Machine(), db, saved), db, saved)
    try:
        yield journal
    finally:
        with anyio.CancelScope(shield=True):
            await journal.close()
