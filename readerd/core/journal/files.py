"""The journal's files: whose they are, who may read them, and what becomes of damaged ones."""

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
    """The file is a journal, and a broken one."""


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    # A constraint fails only if the events and their count have come apart.
    return isinstance(error, Damage) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_CONSTRAINT,
    )


def cause_of_failure(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def connect(path: Path, options: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?{options}", uri=True, check_same_thread=False)


def identify(path: Path) -> None:
    """Raises unless this release may use the file. Changes nothing in it."""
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
    """Creates the file if need be. SQLite gives the same mode to those it adds."""
    os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            if beside(path, suffix).stat().st_mode & 0o077:
                beside(path, suffix).chmod(0o600)


def set_aside(path: Path) -> Path:
    stem = f".damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    names = (beside(path, f"{stem}-{number}" if number else stem) for number in count())
    target = next(name for name in names if not name.exists())
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            beside(path, suffix).rename(beside(target, suffix))
    return target
