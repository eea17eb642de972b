"""Examines a journal file without changing it or disturbing the daemon that has it open."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from readerd.core.journal import files
from readerd.core.journal.reading import check_integrity, read_saved
from readerd.core.journal.store import FAILURES
from readerd.errors import JournalError


def check_journal(path: Path) -> str | None:
    """What is wrong with the journal at `path`, or None. It blocks while it reads the file."""
    path = path.resolve()
    try:
        files.identify(path)
        nearest = next(place for place in (path, *path.parents) if place.exists())
        if nearest != path and not nearest.is_dir():
            return f"cannot create {path}: {nearest} is not a folder"
        for place in (path, path.parent) if nearest == path else (nearest,):
            if not os.access(place, os.W_OK):
                return f"this user cannot write to {place}"
        if nearest == path and path.stat().st_size:
            # With no log there is no daemon, and even `mode=ro` would leave files behind.
            options = "mode=ro" if files.beside(path, "-wal").exists() else "immutable=1"
            with closing(files.connect(path, options)) as db:
                check_integrity(db)
                read_saved(db)
    except JournalError as error:
        return str(error)
    except FAILURES as error:
        if files.is_damage(error):
            return f"{path} is damaged ({error}); readerd sets it aside and begins a new one"
        if getattr(error, "sqlite_errorcode", 0) != sqlite3.SQLITE_BUSY:
            return f"cannot read {path}: {files.cause_of_failure(error)}"
    return None
