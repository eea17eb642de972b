"""Keeps other daemons out, and tells the next run what this one could not store.

The file has its full size from the start and is overwritten in place, which works on a full disk.
Its first line has the tick of the last event that went out unstored. Each further line has the
tick and the last event of a tag that may still lie on its reader, after a checksum: a write that
is cut short leaves the start of a new line on the rest of an old one.
"""

import fcntl
import os
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from readerd.core.journal.clock import Entry
from readerd.core.journal.files import LOCK_HEADER, beside
from readerd.errors import JournalError
from readerd.events import TagEvent

SIZE = 65536


def _checksum(record: bytes) -> bytes:
    return b"%08x" % zlib.crc32(record)


class LockFile:
    def __init__(self, journal: Path) -> None:
        for folder in reversed(journal.parents):
            if not folder.exists():
                folder.mkdir(0o700, exist_ok=True)
        self._path = beside(journal, ".lock")
        self._is_new = not self._path.exists()
        self._file = os.fdopen(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600), "r+b", 0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._file.close()
            raise JournalError(
                f"another readerd is using the journal {journal}; stop it, or choose another "
                "journal.path"
            ) from None
        content = self._file.read(SIZE)
        header = LOCK_HEADER.match(content)
        self.unstored = int(header[1]) if header else 0
        self.tags: list[Entry] = []
        for line in content[header.end() :].splitlines() if header else ():
            checksum, _, record = line.partition(b" ")
            if checksum != _checksum(record):  # the padding, or a damaged line
                continue
            tick, _, event = record.partition(b" ")
            with suppress(ValueError):
                self.tags.append(Entry(tick=int(tick), event=TagEvent.model_validate_json(event)))

    def forget(self) -> None:
        self.unstored, self.tags = 0, []
        self.note_unstored(0, [])

    def note_unstored(self, tick: int, tags: Iterable[Entry]) -> None:
        content = bytearray(b"readerd lock 1 %020d\n" % tick)
        for entry in tags:
            record = f"{entry.tick} {entry.event.model_dump_json()}".encode()
            content += b"%s %s\n" % (_checksum(record), record)
            if len(content) > SIZE:
                break
        with suppress(OSError, ValueError):  # ValueError: closed meanwhile
            os.pwrite(self._file.fileno(), content[:SIZE].ljust(SIZE), 0)
            os.fsync(self._file)

    def release(self) -> None:
        self._file.close()

    def withdraw(self) -> None:
        """Leaves no trace beside a file that was refused."""
        if self._is_new:
            self._path.unlink()
        self.release()
