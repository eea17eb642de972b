"""The database files: recognizing a journal, file permissions, and setting a corrupt one aside."""

import os
import re
import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from readerd.core.journal import schema
from readerd.errors import JournalError

_SQLITE_MAGIC = b"SQLite format 3\0"
_SUFFIXES = ("-wal", "-shm", "-journal", "")
LOCK_HEADER = re.compile(rb"readerd lock 1 ([0-9]{20})\n")


class Damage(Exception):
    """The file is a journal, but it is corrupt."""


FAILURES = (sqlite3.Error, OSError, Damage)


def as_damage(error: Exception) -> Damage | None:
    """Returns the error as `Damage` if it means that the database is corrupt."""
    # A constraint can fail only if the events no longer match the stored `last_seq`.
    codes = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CONSTRAINT)
    if getattr(error, "sqlite_errorcode", 0) & 0xFF in codes:
        return Damage(str(error))
    return error if isinstance(error, Damage) else None


def cause_of_failure(error: Exception) -> str:
    """Returns the error's message, without an errno or a path."""
    return getattr(error, "strerror", None) or str(error)


def beside(path: Path, suffix: str) -> Path:
    """Returns the path with the suffix appended."""
    return path.with_name(path.name + suffix)


def connect(path: Path, options: str) -> sqlite3.Connection:
    """Opens the database with these URI options."""
    return sqlite3.connect(f"{path.as_uri()}?{options}", uri=True, check_same_thread=False)


def checkpoint(db: sqlite3.Connection) -> bool:
    """Copies the log into the database and empties it. Returns whether that succeeded."""
    with suppress(sqlite3.Error):
        (timeout,) = db.execute("PRAGMA busy_timeout").fetchone()
        db.execute("PRAGMA busy_timeout = 20").fetchall()  # short, since it delays new events
        try:
            return not db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()[0][0]
        finally:
            db.execute(f"PRAGMA busy_timeout = {timeout}").fetchall()
    return False


def identify(path: Path) -> None:
    """Raises `JournalError` for a foreign or newer file, and `Damage` for a destroyed header."""
    if not path.exists():
        return
    foreign = JournalError(f"{path} is not a readerd journal; choose another journal.path")
    if not path.is_file():
        raise foreign
    with path.open("rb") as file:
        header = file.read(100)
    if not header:
        return
    if len(header) < 100 or not header.startswith(_SQLITE_MAGIC):
        with suppress(FileNotFoundError):
            if LOCK_HEADER.match(beside(path, ".lock").read_bytes()):
                raise Damage("its header is destroyed")
        raise foreign
    if int.from_bytes(header[68:72]) != schema.APPLICATION_ID:
        raise foreign
    version = int.from_bytes(header[60:64])
    if version <= len(schema.MIGRATIONS) and beside(path, "-wal").exists():
        # After a crash, the header may be behind the write-ahead log.
        with suppress(sqlite3.Error), closing(connect(path, "mode=ro")) as db:
            version = schema.version_of(db)
    if version > len(schema.MIGRATIONS):
        raise JournalError(
            f"{path} is from a newer release of readerd (format {version}, and this one knows "
            f"{len(schema.MIGRATIONS)}); upgrade readerd, or choose another journal.path"
        )


def make_private(path: Path) -> None:
    """Creates the file if needed, with mode 0600. SQLite copies the mode to its other files."""
    os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            if beside(path, suffix).stat().st_mode & 0o077:
                beside(path, suffix).chmod(0o600)


def set_aside(path: Path, label: str) -> Path:
    """Renames the database and its log. Returns the new path."""
    stem = f".{label}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (beside(path, f"{stem}-{number}" if number else stem) for number in count())
    target = next(name for name in names if not name.exists())
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            beside(path, suffix).rename(beside(target, suffix))
    return target
