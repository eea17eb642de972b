"""The copy of the last good list, for a start at which the list is bad. Its methods block.

The copy lies beside the journal, the one place where the service may write. Its first line has a
SHA-256 of the list's path, notation and bytes, and the bytes follow unchanged. So neither a
damaged copy nor one of another list is ever used.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list.parser import MAX_SIZE


class LastGoodCopy:
    """Stores and returns the bytes of one list."""

    def __init__(self, journal: Path) -> None:
        self.path = journal.with_name(f"{journal.name}.tags")
        self._temporary = journal.with_name(f"{journal.name}.tags-new")

    def load(self, settings: TagSettings) -> bytes | None:
        """Returns the stored bytes, or None if there is no intact copy of this list."""
        with suppress(OSError), self.path.open("rb") as file:
            header, content = file.readline(100), file.read(MAX_SIZE)
            if header == _header(settings, content):
                return content
        return None

    def store(self, settings: TagSettings, content: bytes) -> None:
        """Replaces the copy atomically. Raises `OSError`, and then leaves no copy."""
        if self.load(settings) == content:
            return
        try:
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
            with os.fdopen(os.open(self._temporary, flags, 0o600), "wb") as file:
                file.write(_header(settings, content))
                file.write(content)
                file.flush()
                os.fsync(file)
            self._temporary.replace(self.path)
            sync_folder(self.path.parent)
        except OSError:
            # An older copy could bring back a tag that has been revoked since.
            self.discard()
            raise

    def discard(self) -> None:
        """Deletes the copy, if there is one."""
        for path in (self.path, self._temporary):
            with suppress(OSError):
                path.unlink()


def sync_folder(folder: Path) -> None:
    """Makes a rename in the folder survive a power cut, where the file system supports that."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _header(settings: TagSettings, content: bytes) -> bytes:
    digest = hashlib.sha256(os.fsencode(f"{settings.file}\0{settings.notation}\0"))
    digest.update(content)
    return f"readerd tags 1 {digest.hexdigest()}\n".encode()
