"""The SQLite database, in a file or in memory: opening, settings, and replacing a corrupt one."""

import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from readerd.core.journal import files, schema
from readerd.core.journal.lock_file import LockFile
from readerd.core.journal.queries import Saved, check_integrity, read_saved
from readerd.errors import JournalError
from readerd.log import get_logger
from readerd.worker import Worker

T = TypeVar("T")

# Checking a larger file would delay the start. Its damage is found when that part is used.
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
        if self.lock.unstored <= saved.extent.last_tick:
            self.lock.forget()
        return saved

    def replace(self, damage: files.Damage) -> Saved:
        """Sets the file aside and starts a new journal."""
        if self.path is None:
            raise damage
        with self._reading:
            self.stop_reading()
            if self._name:
                self.connection.close()
            self._name = ""
            # An earlier attempt may have got this far, and then found the disk full.
            if self.path.exists() and self.path.stat().st_size:
                get_logger().error(
                    "the journal is damaged; it is set aside, and a new one begins",
                    cause=str(damage),
                    kept_as=str(files.set_aside(self.path)),
                )
            return self._connect(self.path)

    def read(self, name: str, query: Callable[[sqlite3.Connection], T]) -> T:
        """Runs a query. Raises `Damage` if the journal with this name has been replaced."""
        with self._reading:
            if name != self._name:
                raise files.Damage("it has been set aside")
            if not (self.shared and self.path):
                return query(self.connection)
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
                return self.replace(damage)
            raise

    def _connect(self, path: Path) -> Saved:
        files.make_private(path)
        if self.lock and not path.stat().st_size:
            self.lock.unstored = 0  # the loss that it records was in another journal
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
            return saved
        except BaseException:
            self.connection.close()
            raise

    def _load(self) -> Saved:
        saved = read_saved(self.connection)
        self._name = saved.extent.name
        return saved
