"""Commits events in batches, and delivers them unstored while the disk is full or stalled."""

import asyncio
from collections.abc import Callable
from functools import partial
from math import inf
from sqlite3 import Connection
from typing import Any, TypeVar

import anyio

from readerd.config.journal import JournalSettings
from readerd.core.journal import files
from readerd.core.journal.backlog import Backlog
from readerd.core.journal.clock import SECOND, Clock, Entry, Machine
from readerd.core.journal.commit import Batch, commit
from readerd.core.journal.database import Database
from readerd.core.journal.deleted_files import FilesChanged
from readerd.core.journal.event_ids import Stamper
from readerd.core.journal.health import Health
from readerd.core.journal.lock_file import LossWriter
from readerd.core.journal.queries import Extent, Saved
from readerd.core.journal.resting_tags import RestingTags
from readerd.core.journal.retention import Eraser, until_pruning
from readerd.errors import JournalError
from readerd.events import Event
from readerd.log import get_logger

T = TypeVar("T")

COMMIT_TIMEOUT = 0.25
CLOSE_TIMEOUT = 0.5
RETRY = 1.0
_REPLACE_INTERVAL = 60.0


class Recorder:
    """Runs the task that commits. Events that come during one commit share the next."""

    def __init__(
        self, settings: JournalSettings, node: str, machine: Machine, db: Database, saved: Saved
    ) -> None:
        self.clock = Clock(
            machine, saved.mark, settings.keep, db.lock.unstored_tick if db.lock else 0
        )
        self.backlog = Backlog(saved.extent)
        self.stamper = Stamper(node, machine, self.backlog)
        self.tags = RestingTags(saved.tags)
        self.notes, self._stored_notes = saved.notes, saved.notes.copy()
        self.health = Health()
        self.closed = self._closing = False
        self._settings, self._db = settings, db
        self._losses, self._eraser = LossWriter(), Eraser(settings)
        self._damage: files.Damage | None = None
        self._recovered_at = -inf
        self._job: tuple[asyncio.Future[Any], Callable[[Any], None]] | None = None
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
        """Starts recovery, unless the journal with this name has been replaced already."""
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
            with anyio.move_on_after(CLOSE_TIMEOUT):
                await asyncio.wait([self._task])
                if self._task.cancelled():
                    # `asyncio.run` cancels all tasks when the program returns. Start it again.
                    self._pause = anyio.CancelScope()
                    self._work.set()
                    self._task = asyncio.create_task(self._run(), name="readerd:journal")
                    await asyncio.wait([self._task])
            if self.backlog.waiting:
                get_logger().error("events were not stored", count=len(self.backlog.waiting))
                self._release()
            await self._losses.flush()
        finally:
            self._task.cancel()
            if self._job:
                self._job[0].cancel()
            self._losses.stop()
            self.closed = True
            self.backlog.notify()

    async def _run(self) -> None:
        while True:
            extent, now = self.backlog.extent, self.clock.now()
            idle = min(
                until_pruning(self._settings, extent, now), self._eraser.until_due(extent, now)
            )
            self.commit_within(RETRY if self.health.state == "failing" else idle)
            with self._pause:
                await self._work.wait()
            self._work.clear()
            self._pause, is_last = anyio.CancelScope(), self._closing
            try:
                await self._finish_job()
                if self._damage:
                    await self._recover(self._damage)
                await self._commit_waiting()
            except Exception as error:
                if not self._damage and (damage := files.as_damage(error)):
                    self._damage = damage
                    self._work.set()
                    continue
                bug = None if isinstance(error, (*files.FAILURES, JournalError)) else error
                self.health.set_fault("failing", files.cause_of_failure(error), bug)
                self._release()
                if not self._closing:
                    self._work.clear()
            if is_last and (self.health.state == "failing" or not self.backlog.waiting):
                return

    async def _recover(self, damage: files.Damage) -> None:
        # Limit the rate, so that a disk that corrupts every file does not fill up with them.
        interval = RETRY if isinstance(damage, FilesChanged) else _REPLACE_INTERVAL
        if self.clock.now() < self._recovered_at + interval * SECOND:
            raise damage

        def start_over(saved: Saved) -> None:
            if saved.extent.name != self.backlog.extent.name:
                self.health.notice = f"a new journal was started: {damage}"
            self._damage, self._recovered_at = None, self.clock.now()
            self._stored_notes = saved.notes
            self.backlog.start_over(saved.extent)
            self.tags.change_all()

        await self._on_disk(partial(self._db.recover, damage, self.backlog.extent), start_over)

    async def _commit_waiting(self) -> None:
        backlog = self.backlog
        notes = dict(self.notes.items() - self._stored_notes.items())
        batch = Batch(backlog.waiting.copy(), self.tags.take_changes(), notes, self.clock.mark())

        def store(db: Connection) -> tuple[list[Entry], Extent]:
            entries, extent = commit(db, backlog.extent, batch, self._settings)
            self._eraser.erase_if_due(db, extent, batch.mark.tick)
            return entries, extent

        try:
            await self._on_disk(partial(self._db.write, store), lambda done: backlog.stored(*done))
        except BaseException:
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

    async def _on_disk(self, job: Callable[[], T], apply: Callable[[T], None]) -> None:
        """Runs the job in the writer thread, and passes its result to `apply`."""
        self._job = self._db.writer.run(job), apply
        await self._finish_job()

    async def _finish_job(self) -> None:
        """Waits for the job, and releases events if it is slow. Cancelling leaves it pending."""
        if not self._job:
            return
        result, apply = self._job
        await asyncio.wait([result], timeout=COMMIT_TIMEOUT)
        if not result.done():
            if self.health.state == "ok":
                self.health.set_fault("stalled", "the disk is slow to take a commit")
                self._release()
            await asyncio.wait([result])
        self._job = None
        apply(result.result())

    def _release(self) -> None:
        """Lets subscribers have the waiting events, and notes that they may never be stored."""
        backlog, lock = self.backlog, self._db.lock
        if lock and backlog.newest > backlog.released and not self.closed:
            self._losses.write(lock, backlog.newest, self._unstored_tags)
        backlog.released = backlog.newest
        backlog.notify()

    def _unstored_tags(self) -> list[Entry]:
        return self.tags.newer_than(self.backlog.extent.last_tick)
