"""Keeps other daemons out, and tells the next run what this one could not store.

The file has its full size from the start and is overwritten in place, which works on a full disk.
Its first line has the tick of the last event that went out unstored. Each further line has a
checksum, then the tick and last event of a tag that may still lie on its reader. The checksum
detects an interrupted write, which leaves the start of a new line joined to the end of an old one.
"""

import asyncio
import fcntl
import os
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio

from readerd.core.journal.clock import Entry
from readerd.core.journal.files import LOCK_HEADER, beside
from readerd.errors import JournalError
from readerd.events import TagEvent
from readerd.worker import Worker

SIZE = 65536
FLUSH_TIMEOUT = 0.1


def _checksum(record: bytes) -> bytes:
    return b"%08x" % zlib.crc32(record)


class LockFile:
    """The lock file. The constructor locks it, and raises `JournalError` if it is locked."""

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
        self.unstored_tick = int(header[1]) if header else 0
        self.tags: list[Entry] = []
        for line in content[header.end() :].splitlines() if header else ():
            checksum, _, record = line.partition(b" ")
            if checksum != _checksum(record):  # the padding, or a damaged line
                continue
            tick, _, event = record.partition(b" ")
            with suppress(ValueError):
                self.tags.append(Entry(tick=int(tick), event=TagEvent.model_validate_json(event)))

    def is_in_place(self) -> bool:
        """Returns whether the path still leads to the locked file."""
        with suppress(FileNotFoundError, NotADirectoryError):
            return os.path.samestat(self._path.stat(), os.fstat(self._file.fileno()))
        return False

    def forget(self) -> None:
        """Clears the record of unstored events."""
        self.unstored_tick, self.tags = 0, []
        self.note_unstored(0, [])

    def note_unstored(self, tick: int, tags: Iterable[Entry]) -> None:
        """Overwrites the file, with as many tags as fit. Blocks, and ignores disk errors."""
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
        """Releases the lock."""
        self._file.close()

    def withdraw(self) -> None:
        """Releases the lock and deletes a new lock file, after the journal was refused."""
        if self._is_new:
            self._path.unlink()
        self.release()


class LossWriter:
    """Writes to the lock file in its own thread, since the database's thread may be stalled."""

    def __init__(self) -> None:
        self._worker = Worker("journal-lock")
        self._next: tuple[LockFile, int, Callable[[], list[Entry]]] | None = None
        self._writing: asyncio.Future[None] | None = None

    def write(self, lock: LockFile, tick: int, tags: Callable[[], list[Entry]]) -> None:
        """Marks events up to `tick` as unstored. During a write, only the latest call is kept."""
        self._next = lock, tick, tags
        if not self._writing:
            self._write_next()

    async def flush(self) -> None:
        """Waits a short time for the writes to end."""
        with anyio.move_on_after(FLUSH_TIMEOUT):
            while self._writing:
                await asyncio.wait([self._writing])

    def stop(self) -> None:
        """Ends the thread after the running write."""
        self._next = None
        self._worker.stop()

    def _write_next(self, _: object = None) -> None:
        self._writing = None
        if self._next:
            (lock, tick, tags), self._next = self._next, None
            self._writing = self._worker.run(partial(lock.note_unstored, tick, tags()))
            self._writing.add_done_callback(self._write_next)
