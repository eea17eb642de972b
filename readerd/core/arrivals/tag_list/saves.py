"""Notices that the list's file was saved, and reads it once the save is complete."""

import asyncio
import time
from contextlib import suppress
from math import inf
from pathlib import Path

from readerd.core.arrivals.tag_list.file import Version, read_content, version_of
from readerd.core.arrivals.tag_list.open_writes import OpenWrites
from readerd.errors import ConfigError
from readerd.worker import Worker

SETTLE_TIME = 1.0
"""A file is read once it has not changed for this long."""
SLOW_SAVE = 3.0
"""A save that takes longer is reported."""
MAX_OPEN_TIME = 60.0
"""A file that its writer keeps open is read once it has not changed for this long."""
READ_TIMEOUT = 5.0


class Saves:
    """The saves of one file. It looks at the file in a thread, as a network share can hang."""

    def __init__(self, path: Path, *, read_at_once: bool) -> None:
        """With `read_at_once`, the first read does not wait for the file to settle."""
        self._path = path
        self._read_at_once = read_at_once
        self._writes = OpenWrites(path)
        self._seen: Version | None = None
        self._read: Version | None = None
        self._changed_at = -inf
        self._waiting_since = inf
        self._worker = Worker("tag-list")
        self._pending: asyncio.Future[bytes | None] | None = None

    async def poll(self) -> bytes | None:
        """Returns the file's bytes if there is a new, complete save.

        Raises `ConfigError` for as long as the file cannot be read, or a save is slow.
        """
        if self._pending:
            await asyncio.wait([self._pending])
            self._pending.exception()  # its result is out of date, so read the file again
            self._read = None
        self._pending = looking = self._worker.run(self._look)
        await asyncio.wait([looking], timeout=READ_TIMEOUT)
        if not looking.done():
            raise ConfigError(f"{self._path}: its file system does not answer")
        self._pending = None
        return looking.result()

    def close(self) -> None:
        """Stops watching."""
        if self._pending and not self._pending.cancel():
            self._pending.exception()  # or asyncio would log it
        self._worker.run(self._writes.close)
        self._worker.stop()

    def _look(self) -> bytes | None:
        version, now = version_of(self._path), time.monotonic()
        is_open = self._writes.poll()
        if version != self._seen:
            self._changed_at = now - (0 if self._seen else self._age())
            self._seen, self._waiting_since = version, min(self._waiting_since, now)
        if version == self._read:
            return None
        self._read = None
        if now - self._changed_at >= (MAX_OPEN_TIME if is_open else SETTLE_TIME):
            self._waiting_since = inf
            content = read_content(self._path)
            if version_of(self._path) == version:
                self._read = version
                return content
        elif now - self._waiting_since > SLOW_SAVE:
            raise ConfigError(f"{self._path}: a program is still writing it")
        return None

    def _age(self) -> float:
        """Returns for how long the file was unchanged before the first poll."""
        with suppress(OSError):
            if not self._read_at_once:
                return max(0, time.time() - self._path.stat().st_mtime)
        return inf
