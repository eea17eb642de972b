"""Checks a journal's database for `doctor`, without changing it or disturbing the daemon."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from readerd.core.journal import files
from readerd.core.journal.queries import check_integrity, read_saved
from readerd.errors import JournalError


def check_journal(path: Path) -> str | None:
    """Returns what is wrong with the journal at `path`, or None. Blocks while it reads."""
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
            # With no -wal file, no daemon runs. Then use `immutable`: `mode=ro` leaves files.
            options = "mode=ro" if files.beside(path, "-wal").exists() else "immutable=1"
            with closing(files.connect(path, options)) as db:
                check_integrity(db)
                read_saved(db)
    except JournalError as error:
        return str(error)
    except files.FAILURES as error:
        if files.as_damage(error):
            return f"{path} is damaged ({error}); readerd sets it aside and begins a new one"
        if getattr(error, "sqlite_errorcode", 0) != sqlite3.SQLITE_BUSY:
            return f"cannot read {path}: {files.cause_of_failure(error)}"
    return None
