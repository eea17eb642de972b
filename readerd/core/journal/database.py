"""The SQLite database, in a file or in memory: opening, settings, and recovery from corruption."""

import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from readerd.core.journal import files, schema
from readerd.core.journal.deleted_files import FilesChanged, FileWatch
from readerd.core.journal.lock_file import LockFile
from readerd.core.journal.queries import Extent, Saved, check_integrity, read_saved
from readerd.errors import JournalError
from readerd.log import get_logger
from readerd.worker import Worker

T = TypeVar("T")

# A file up to this size is checked at start. Checking a larger one would take too long, so damage
# in it is found only when the damaged part is read.
CHECKED_AT_START = 32_000_000
# A commit rewrites a page of every table and index, so small pages reduce disk wear. An existing
# database keeps the page size that it has.
PAGE_SIZE = 512
LOG_SIZE = 2**22


class Database:
    """The connections and the lock file. Its methods block, so run them in a thread."""

    def __init__(self, path: Path | None) -> None:
        self.path = path.resolve() if path else None
        self.writer = Worker("journal-write", inline=path is None)
        self.lock: LockFile | None = None
        self.shared = False
        """Whether reads have their own connection, and so need not wait for a commit."""
        self.connection: sqlite3.Connection
        self._reader: sqlite3.Connection | None = None
        self._reading = threading.RLock()
        self._name = ""
        self._watch: FileWatch | None = None

    def open(self) -> Saved:
        """Locks and opens the database. Raises `JournalError` if it cannot be used."""
        if self.path is None:
            self.connection = sqlite3.connect(":memory:", check_same_thread=False)
            schema.migrate(self.connection)
            return self._load()
        try:
            self.lock = LockFile(self.path)
            try:
                saved = self._open_file(self.path)
            except BaseException:
                self.lock.withdraw()
                self.lock = None
                raise
        except files.FAILURES as error:
            cause = files.cause_of_failure(error)
            raise JournalError(f"cannot open the journal {self.path}: {cause}") from None
        if self.lock.unstored_tick <= saved.extent.last_tick:
            self.lock.forget()
        return saved

    def recover(self, damage: files.Damage, last: Extent) -> Saved:
        """Reopens the journal if its name and last seq match `last`, or else starts a new one.

        Raises `JournalError` if the lock file was deleted and another daemon has taken over.
        """
        if not (self.path and self.lock and self._watch):
            raise damage
        if not self.lock.is_in_place():
            old, self.lock = self.lock, LockFile(self.path)
            old.release()
            self.lock.forget()
        with self._reading:
            if isinstance(damage, FilesChanged):
                self.stop_reading()
                # The open log has the latest events, even if its file is deleted.
                files.checkpoint(self.connection)
                self._disconnect()
                if self._watch.has_same_database() and (saved := self._reconnect(self.path, last)):
                    get_logger().warning("the journal was reopened", cause=str(damage))
                    return saved
            return self._replace(self.path, damage)

    def check_files(self) -> None:
        """Raises `FilesChanged` if another program has deleted or changed the files."""
        if self._watch:
            self._watch.check()

    def write(self, job: Callable[[sqlite3.Connection], T]) -> T:
        """Runs a job on the write connection, after `check_files`."""
        self.check_files()
        try:
            return job(self.connection)
        finally:
            if self._watch:
                self._watch.accept_write()

    def read(self, name: str, query: Callable[[sqlite3.Connection], T]) -> T:
        """Runs a query. Raises `Damage` if the journal with this name has been replaced."""
        with self._reading:
            if name != self._name:
                raise files.Damage("it has been set aside")
            if not (self.shared and self.path):
                return query(self.connection)
            if self._watch and not self._reader:
                self._watch.check_paths()  # a new connection must not open a replaced file
            self._reader = self._reader or files.connect(self.path, "mode=rw")
            return query(self._reader)

    def stop_reading(self) -> None:
        """Closes the read connection. The next read opens it again."""
        with self._reading:
            if self._reader:
                self._reader.close()
                self._reader = None

    def close(self) -> None:
        """Closes the write connection and unlocks. Subscribers that are behind can still read."""
        self._watch = None
        if self.lock:
            with suppress(sqlite3.Error):
                self.connection.close()
            self.shared = True
            self.lock.release()

    def _open_file(self, path: Path) -> Saved:
        try:
            files.identify(path)
            return self._connect(path)
        except files.FAILURES as error:
            if damage := files.as_damage(error):
                return self._replace(path, damage)
            raise

    def _reconnect(self, path: Path, last: Extent) -> Saved | None:
        try:
            saved = self._connect(path)
        except files.FAILURES as error:
            if files.as_damage(error):
                return None
            raise
        is_whole = (saved.extent.name, saved.extent.last_seq) == (last.name, last.last_seq)
        return saved if is_whole else None

    def _replace(self, path: Path, damage: files.Damage) -> Saved:
        """Sets aside what is at the path, and begins a new journal."""
        self._disconnect()
        if isinstance(damage, FilesChanged):
            label, message = "replaced", "the journal was deleted or replaced; a new one begins"
        else:
            label, message = (
                "damaged",
                "the journal is damaged; it is set aside, and a new one begins",
            )
        # Do not set an empty file aside: an earlier attempt created it, and found the disk full.
        if not path.exists():
            get_logger().error(message, cause=str(damage))
        elif path.stat().st_size:
            get_logger().error(
                message, cause=str(damage), kept_as=str(files.set_aside(path, label))
            )
        return self._connect(path)

    def _disconnect(self) -> None:
        self.stop_reading()
        if self._name:
            self.connection.close()
        self._name = ""

    def _connect(self, path: Path) -> Saved:
        files.make_private(path)
        if self.lock and not path.stat().st_size:
            self.lock.unstored_tick = 0  # the lock file's loss belongs to the previous journal
        try:
            return self._connect_as(path, shared=True)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_IOERR", "SQLITE_FULL")):
                raise
            # A full disk has no room for the -shm file. Exclusive mode does without it.
            return self._connect_as(path, shared=False)

    def _connect_as(self, path: Path, *, shared: bool) -> Saved:
        self.connection, self.shared = files.connect(path, "mode=rw"), shared
        try:
            self.connection.executescript(
                f"""
                PRAGMA page_size = {PAGE_SIZE};
                PRAGMA locking_mode = {"NORMAL" if shared else "EXCLUSIVE"};
                PRAGMA synchronous = FULL;
                PRAGMA secure_delete = ON;
                PRAGMA temp_store = MEMORY;
                PRAGMA journal_size_limit = {LOG_SIZE};
                """
            )
            # Migrate before switching to WAL, so that a new file's header identifies it at once.
            schema.migrate(self.connection)
            self.connection.execute("PRAGMA journal_mode = WAL").fetchall()
            if path.stat().st_size <= CHECKED_AT_START:
                check_integrity(self.connection)
            saved = self._load()
            pages = LOG_SIZE // (saved.extent.page_size + 24)  # each has a header in the log
            self.connection.execute(f"PRAGMA wal_autocheckpoint = {pages}").fetchall()
            self._watch = FileWatch(path)
            return saved
        except BaseException:
            self.connection.close()
            raise

    def _load(self) -> Saved:
        saved = read_saved(self.connection)
        self._name = saved.extent.name
        return saved
