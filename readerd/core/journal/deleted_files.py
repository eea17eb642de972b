"""Detects that the journal's files were deleted, moved or replaced while they are open.

SQLite does not notice this. It goes on writing to the old files, which vanish when they are closed.
"""

from contextlib import suppress
from pathlib import Path

from readerd.core.journal.files import Damage, beside


class FilesChanged(Damage):
    """Another program has deleted, replaced or written to one of the journal's files."""


class FileWatch:
    """Remembers which files were opened, to compare them with those at their paths later."""

    def __init__(self, database: Path) -> None:
        self._database = database
        paths = (beside(database, suffix) for suffix in ("", "-wal", "-shm", ".lock"))
        self._inodes = {path: inode for path in paths if (inode := _inode(path))}
        self._modified = database.stat().st_mtime_ns

    def has_same_database(self) -> bool:
        """Returns whether the database's path still leads to the file that was opened."""
        return _inode(self._database) == self._inodes.get(self._database)

    def check_paths(self) -> None:
        """Raises `FilesChanged` if a file was deleted or replaced."""
        for path, opened in self._inodes.items():
            if (found := _inode(path)) != opened:
                raise FilesChanged(f"{path} was {'replaced' if found else 'deleted or moved'}")

    def check(self) -> None:
        """Like `check_paths`, but also detects a database that was overwritten in place."""
        self.check_paths()
        if self._database.stat().st_mtime_ns != self._modified:
            raise FilesChanged(f"{self._database} was changed by another program")

    def accept_write(self) -> None:
        """Records the modification time after a write of our own."""
        with suppress(OSError):
            self._modified = self._database.stat().st_mtime_ns


def _inode(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino
