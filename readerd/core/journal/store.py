"""The database, in a file or in memory. The methods of a file's store block."""

import sqlite3
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from readerd.core.journal import files, schema
from readerd.core.journal.lock_file import LockFile
from readerd.core.journal.reading import Saved, check_integrity, read_saved
from readerd.errors import JournalError
from readerd.log import get_logger

T = TypeVar("T")

# A larger journal would delay the start. Its damage shows when that part is read or written.
CHECKED_AT_START = 32_000_000
FAILURES = (sqlite3.Error, OSError, files.Damage)


class Store:
    def __init__(self, path: Path | None) -> None:
        self.path = path.resolve() if path else None
        self.lock: LockFile | None = None
        self.shared = False
        """Reading has a connection of its own, and need not wait for a commit."""
        self.db: sqlite3.Connection
        self._reader: sqlite3.Connection | None = None
        self._reading = threading.Lock()
        self._name = ""

    def open(self) -> Saved:
        if self.path is None:
            self.db = sqlite3.connect(":memory:", check_same_thread=False)
            schema.migrate(self.db)
            return self._load()
        try:
            self.lock = LockFile(self.path)
            try:
                saved = self._open_file(self.path)
            except BaseException:
                self.lock.withdraw()
                self.lock = None
                raise
        except FAILURES as error:
            cause = files.cause_of_failure(error)
            raise JournalError(f"cannot open the journal {self.path}: {cause}") from None
        if self.lock.unstored <= saved.extent.last_tick:
            self.lock.forget()
        return saved

    def replace(self, damage: str) -> Saved:
        """Sets the file aside and starts a new journal."""
        if self.path is None:
            raise sqlite3.OperationalError(damage)
        with self._reading:
            self._close_reader()
            if self._name:
                self.db.close()
            self._name = ""
            # An earlier attempt may have got this far, and then found the disk full.
            if self.path.exists() and self.path.stat().st_size:
                get_logger().error(
                    "the journal is damaged; it is set aside, and a new one begins",
                    cause=damage,
                    kept_as=str(files.set_aside(self.path)),
                )
            return self._connect(self.path)

    def read(self, name: str, query: Callable[[sqlite3.Connection], T]) -> T:
        with self._reading:
            if name != self._name:
                raise files.Damage("it has been set aside")
            if not (self.shared and self.path):
                return query(self.db)
            self._reader = self._reader or files.connect(self.path, "mode=rw")
            return query(self._reader)

    def stop_reading(self) -> None:
        with self._reading:
            self._close_reader()

    def close(self) -> None:
        """Subscribers that are behind can still read."""
        if self.lock:
            with suppress(sqlite3.Error):
                self.db.close()
            self.shared = True
            self.lock.release()

    def _open_file(self, path: Path) -> Saved:
        try:
            files.identify(path)
            return self._connect(path)
        except FAILURES as error:
            if not files.is_damage(error):
                raise
            return self.replace(str(error))

    def _connect(self, path: Path) -> Saved:
        files.make_private(path)
        if self.lock and not path.stat().st_size:
            self.lock.unstored = 0  # that was another journal's loss
        try:
            return self._connect_as(path, shared=True)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_IOERR", "SQLITE_FULL")):
                raise
            # A full disk has no room for the file through which connections share the log.
            return self._connect_as(path, shared=False)

    def _connect_as(self, path: Path, *, shared: bool) -> Saved:
        self.db, self.shared = files.connect(path, "mode=rw"), shared
        try:
            self.db.executescript(
                f"""
                PRAGMA locking_mode = {"NORMAL" if shared else "EXCLUSIVE"};
                PRAGMA synchronous = FULL;
                PRAGMA secure_delete = ON;
                PRAGMA temp_store = MEMORY;
                PRAGMA journal_size_limit = {2**22};
                """
            )
            # Before the change of mode, so that a new file has its identity in its header.
            schema.migrate(self.db)
            self.db.execute("PRAGMA journal_mode = WAL").fetchall()
            if path.stat().st_size <= CHECKED_AT_START:
                check_integrity(self.db)
            return self._load()
        except BaseException:
            self.db.close()
            raise

    def _load(self) -> Saved:
        saved = read_saved(self.db)
        self._name = saved.extent.name
        return saved

    def _close_reader(self) -> None:
        if self._reader:
            self._reader.close()
            self._reader = None
