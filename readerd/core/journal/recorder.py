"""Commits events in batches, and delivers them unstored while the disk is full or stalled."""

import asyncio
from collections.abc import Callable
from functools import partial
from math import inf
from typing import TypeVar

import anyio

from readerd.config.journal import JournalSettings
from readerd.core.journal import files
from readerd.core.journal.backlog import Backlog
from readerd.core.journal.clock import SECOND, Clock, Entry, Machine
from readerd.core.journal.commit import Batch, commit
from readerd.core.journal.database import Database
from readerd.core.journal.event_ids import Stamper
from readerd.core.journal.health import Health
from readerd.core.journal.lock_file import LossWriter
from readerd.core.journal.queries import Saved
from readerd.core.journal.resting_tags import RestingTags
from readerd.core.journal.retention import until_pruning
from readerd.events import Event
from readerd.log import get_logger

T = TypeVar("T")

COMMIT_TIMEOUT = 0.25
CLOSE_TIMEOUT = 0.5
RETRY = 1.0
_REPLACE_INTERVAL = 60 * SECOND


class Recorder:
    """Runs the task that commits. Events that come during one commit share the next."""

    def __init__(
        self, settings: JournalSettings, node: str, machine: Machine, db: Database, saved: Saved
    ) -> None:
        self.clock = Clock(machine, saved.mark, settings.keep, db.lock.unstored if db.lock else 0)
        self.backlog = Backlog(saved.extent)
        self.stamper = Stamper(node, machine, self.backlog)
        self.tags = RestingTags(saved.tags)
        self.notes, self._stored_notes = saved.notes, saved.notes.copy()
        self.health = Health()
        self.closed = self._closing = False
        self._settings, self._db = settings, db
        self._losses = LossWriter()
        self._damage: files.Damage | None = None
        self._replaced_at = -inf
        self._work, self._pause = asyncio.Event(), anyio.CancelScope()
        self._task = asyncio.create_task(self._run(), name="readerd:journal")

    def add(self, event: Event) -> None:
        """Queues the event for the next commit."""
        entry = Entry(event, self.clock.tick())
        self.backlog.add(entry)
        self.tags.follow(entry)
        if self.health.state != "ok":
            self._release()
        self.commit_soon()

    def report_damage(self, name: str, damage: files.Damage) -> None:
        """Has the journal with this name replaced, unless that has happened already."""
        if name == self.backlog.extent.name:
            self._damage = damage
            self.commit_soon()

    def commit_soon(self) -> None:
        """Starts a commit. While the disk fails, that waits for the next retry."""
        if self.health.state != "failing":
            self._work.set()

    def commit_within(self, seconds: float) -> None:
        """Starts a commit after this time, unless another one starts earlier."""
        self._pause.deadline = min(self._pause.deadline, self._task.get_loop().time() + seconds)

    async def close(self) -> None:
        """Makes the last commit. If that fails or times out, notes the loss in the lock file."""
        self._closing = True
        self._work.set()
        try:
            await asyncio.wait([self._task], timeout=CLOSE_TIMEOUT)
            if self.backlog.waiting:
                get_logger().error("events were not stored", count=len(self.backlog.waiting))
                self._release()
            await self._losses.flush()
        finally:
            self._task.cancel()
            self._losses.stop()
            self.closed = True
            self.backlog.notify()

    async def _run(self) -> None:
        while True:
            pruning = until_pruning(self._settings, self.backlog.extent, self.clock.now())
            self.commit_within(RETRY if self.health.state == "failing" else pruning)
            with self._pause:
                await self._work.wait()
            self._work.clear()
            self._pause, is_last = anyio.CancelScope(), self._closing
            try:
                if self._damage:
                    await self._replace_database(self._damage)
                await self._commit_waiting()
            except Exception as error:
                if not self._damage and (damage := files.as_damage(error)):
                    self._damage = damage
                    self._work.set()
                    continue
                bug = None if isinstance(error, files.FAILURES) else error
                self.health.set_fault("failing", files.cause_of_failure(error), bug)
                self._release()
                if not self._closing:
                    self._work.clear()
            if is_last and (self.health.state == "failing" or not self.backlog.waiting):
                return

    async def _replace_database(self, damage: files.Damage) -> None:
        # Limit the rate, so that a disk that corrupts every file does not fill up with them.
        if self.clock.now() < self._replaced_at + _REPLACE_INTERVAL:
            raise damage
        saved = await self._on_disk(partial(self._db.replace, damage))
        self._damage, self._replaced_at, self._stored_notes = None, self.clock.now(), saved.notes
        self.backlog.start_over(saved.extent)
        self.tags.change_all()

    async def _commit_waiting(self) -> None:
        backlog = self.backlog
        notes = dict(self.notes.items() - self._stored_notes.items())
        batch = Batch(backlog.waiting.copy(), self.tags.take_changes(), notes, self.clock.mark())
        try:
            job = partial(commit, self._db.connection, backlog.extent, batch, self._settings)
            backlog.stored(*await self._on_disk(job))
        except Exception:
            self.tags.changed.update(batch.tags)
            raise
        self._stored_notes |= notes
        self.health.set_ok()
        if backlog.dropped and batch.entries:
            dropped, backlog.dropped = backlog.dropped, 0
            get_logger().error("events were not stored", count=dropped)
            self.add(self.stamper.gap("unstored", count=dropped))
        if backlog.waiting or self.notes != self._stored_notes:
            self.commit_soon()
        backlog.notify()

    async def _on_disk(self, job: Callable[[], T]) -> T:
        """Runs the job in the writer thread. If it is slow, events are released meanwhile."""
        result = self._db.writer.run(job)
        try:
            await asyncio.wait([result], timeout=COMMIT_TIMEOUT)
            if not result.done() and self.health.state == "ok":
                self.health.set_fault("stalled", "the disk is slow to take a commit")
                self._release()
            return await result
        finally:
            result.cancel()

    def _release(self) -> None:
        """Lets subscribers have the waiting events, and notes that they may never be stored."""
        backlog, lock = self.backlog, self._db.lock
        if lock and backlog.newest > backlog.released and not self.closed:
            self._losses.write(lock, backlog.newest, self._unstored_tags)
        backlog.released = backlog.newest
        backlog.notify()

    def _unstored_tags(self) -> list[Entry]:
        return self.tags.newer_than(self.backlog.extent.last_tick)
