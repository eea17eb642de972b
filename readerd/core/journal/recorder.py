"""Commits what is waiting, one group at a time, and lets events out when the disk fails."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count
from math import inf
from typing import Any, TypeVar

from readerd.config.journal import JournalSettings
from readerd.core.journal import files
from readerd.core.journal.backlog import Backlog
from readerd.core.journal.clock import SECOND, Clock, Entry, Machine
from readerd.core.journal.reading import Saved
from readerd.core.journal.resting_tags import Tags
from readerd.core.journal.store import FAILURES, Store
from readerd.core.journal.writing import Batch, commit
from readerd.events import Event, GapEvent, GapKind
from readerd.log import get_logger
from readerd.worker import Worker

T = TypeVar("T")

COMMIT_PATIENCE = 0.25
RETRY = 1.0
CLOSE_PATIENCE = 0.5
_NOTE_PATIENCE = 0.1
_QUIET = 60.0
MAX_DEFERRAL = 60.0


class Recorder:
    def __init__(
        self,
        settings: JournalSettings,
        node: str,
        machine: Machine,
        store: Store,
        writer: Worker,
        saved: Saved,
    ) -> None:
        unstored = store.lock.unstored if store.lock else 0
        self.clock = Clock(machine, saved.mark, settings.keep, at_least=unstored)
        self.backlog = Backlog(saved.extent)
        self.tags = Tags(saved.tags)
        self.notes = saved.notes
        self.state = "ok"
        self.reason: str | None = None
        self.closed = False
        self.listeners: set[asyncio.Event] = set()
        """Each is set when there may be something new to deliver."""
        self._settings = settings
        self._node = node
        self._machine = machine
        self._store = store
        self._writer = writer
        self._run = secrets.token_hex(8)
        self._ids = count(1)
        self._changed_notes: set[str] = set()
        self._damage: str | None = None
        self._replaced_at = -inf
        self._work = asyncio.Event()
        self._deferred: asyncio.TimerHandle | None = None
        self._closing = False
        self._lock_writer = Worker("journal-lock")
        self._noting: asyncio.Future[None] | None = None
        self._noted = 0
        self._log = get_logger()
        self._warned: dict[str, float] = {}
        self._owes_all_clear = False
        self._task = asyncio.create_task(self._keep_storing(), name="readerd:journal")

    def stamp(self) -> dict[str, Any]:
        return {
            "id": f"{self._run}-{next(self._ids)}",
            "journal": self.backlog.extent.name,
            "time": self._machine.wall(),
            "node": self._node,
        }

    def gap(self, kind: GapKind, **known: Any) -> GapEvent:
        return GapEvent(**self.stamp(), **known, kind=kind)

    def pruned(self, first: int, last: int) -> GapEvent:
        return self.gap("pruned", first=first, last=last, count=last - first + 1)

    def add(self, event: Event) -> None:
        entry = Entry(event, self.clock.tick())
        self.backlog.add(entry)
        self.tags.follow(entry)
        if self.state != "ok":
            self._release()
        self.wake()

    def note(self, name: str, value: str) -> None:
        if self.notes.get(name) != value:
            self.notes[name] = value
            self._changed_notes.add(name)
            self.wake()

    def report_damage(self, name: str, cause: str) -> None:
        if name == self.backlog.extent.name:
            self._damage = cause
            self.wake()

    def wake(self) -> None:
        if self.state != "failing":
            self._work.set()

    def wake_later(self) -> None:
        """Makes sure of a commit within a minute, for a change that can wait for the next one."""
        if not (self._deferred or self.closed):
            self._deferred = asyncio.get_running_loop().call_later(MAX_DEFERRAL, self.wake)

    def _cancel_deferred(self) -> None:
        if self._deferred:
            self._deferred.cancel()
            self._deferred = None

    async def close(self) -> None:
        self._closing = True
        self._work.set()
        try:
            await asyncio.wait([self._task], timeout=CLOSE_PATIENCE)
            if self.backlog.waiting:
                self._log.error("events were not stored", count=len(self.backlog.waiting))
                self._release()
            with suppress(TimeoutError):
                async with asyncio.timeout(_NOTE_PATIENCE):
                    while self._noting:
                        await asyncio.wait([self._noting])
        finally:
            self._task.cancel()
            self._cancel_deferred()
            self._lock_writer.stop()
            self.closed = True
            self._notify()

    async def _keep_storing(self) -> None:
        while True:
            pause = RETRY if self.state == "failing" else self._until_pruning()
            if pause > 0 and not self._work.is_set():
                with suppress(TimeoutError):
                    async with asyncio.timeout(None if pause == inf else pause):
                        await self._work.wait()
            self._work.clear()
            is_last = self._closing
            try:
                await self._store_waiting()
            except Exception as error:
                if files.is_damage(error) and not self._damage:
                    self._damage = str(error)
                    self._work.set()
                    continue
                self._change_state("failing", files.cause_of_failure(error), error)
                if not self._closing:
                    self._work.clear()
            if is_last and (self.state == "failing" or not self.backlog.waiting):
                return

    async def _store_waiting(self) -> None:
        backlog = self.backlog
        if self._damage:
            # A disk that ruins every file is not to be filled with them.
            if self.clock.now() / SECOND - self._replaced_at < _QUIET:
                raise files.Damage(self._damage)
            saved = await self._on_disk(partial(self._store.replace, self._damage))
            self._damage, self._replaced_at = None, self.clock.now() / SECOND
            backlog.start_over(saved.extent)
            self.tags.change_all()
            self._changed_notes = set(self.notes)
        self._cancel_deferred()
        notes, self._changed_notes = self._changed_notes, set()
        mark, is_due = self.clock.mark(), self._until_pruning() <= 0
        batch = Batch(
            entries=backlog.waiting.copy(),
            tags=self.tags.take_changes(),
            notes={name: self.notes[name] for name in notes},
            mark=mark,
            expired=max(0, mark.tick - int(self._settings.keep * SECOND)) if is_due else None,
            max_size=self._settings.size_limit(),
        )
        try:
            stored = await self._on_disk(partial(commit, self._store.db, backlog.extent, batch))
        except Exception:
            self.tags.changed.update(batch.tags)
            self._changed_notes.update(notes)
            raise
        backlog.stored(*stored)
        self._change_state("ok")
        if backlog.dropped and batch.entries:
            dropped, backlog.dropped = backlog.dropped, 0
            self._log.error("events were not stored", count=dropped)
            self.add(self.gap("unstored", count=dropped))
        if backlog.waiting or self._changed_notes:
            self.wake()
        self._notify()

    async def _on_disk(self, job: Callable[[], T]) -> T:
        result = self._writer.run(job)
        try:
            await asyncio.wait([result], timeout=COMMIT_PATIENCE)
            if not result.done() and self.state == "ok":
                self._change_state("stalled", "the disk is slow to take a commit")
            return await result
        finally:
            result.cancel()

    def _until_pruning(self) -> float:
        extent, keep = self.backlog.extent, self._settings.keep
        if extent.exceeds(self._settings.size_limit()):
            return 0
        if extent.first_tick is None:
            return inf
        # The slack lets events go in groups, so that an idle process stays asleep.
        return (extent.first_tick - self.clock.now()) / SECOND + keep + min(_QUIET, keep / 10)

    def _change_state(
        self, state: str, reason: str | None = None, error: Exception | None = None
    ) -> None:
        is_news, now = state != self.state, self.clock.now() / SECOND
        self.state, self.reason = state, reason
        if state == "ok":
            if self._owes_all_clear:
                self._log.info("the journal is storing again")
            self._owes_all_clear = False
            return
        self._release()
        if is_news and now - self._warned.get(state, -inf) > _QUIET:
            self._warned[state], self._owes_all_clear = now, True
            self._log.warning(
                "the journal cannot store; events go out without a seq",
                cause=reason,
                exc_info=None if isinstance(error, FAILURES) else error,
            )

    def _release(self) -> None:
        self.backlog.released = self.backlog.newest
        self._note_released()
        self._notify()

    def _note_released(self, done: asyncio.Future[None] | None = None) -> None:
        """Should this run end before they are stored, the next one records the gap."""
        if done:
            self._noting = None
        lock, tick = self._store.lock, self.backlog.newest
        if lock and self.backlog.released > self._noted and not (self._noting or self.closed):
            self._noted = self.backlog.released
            tags = self.tags.newer_than(self.backlog.extent.last_tick)
            self._noting = self._lock_writer.run(partial(lock.note_unstored, tick, tags))
            self._noting.add_done_callback(self._note_released)

    def _notify(self) -> None:
        for listener in self.listeners:
            listener.set()
