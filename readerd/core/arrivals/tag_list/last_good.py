"""The copy of the last good list, for a start at which the list is bad.

The copy lies beside the journal, the one place where the service may write. Its first line has a
SHA-256 of the list's path, notation and bytes, and the bytes follow unchanged. So neither a
damaged copy nor one of another list is ever used.
"""

import asyncio
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import anyio

from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list.file import replace_file
from readerd.core.arrivals.tag_list.parser import MAX_SIZE
from readerd.log import get_logger
from readerd.worker import Worker

LOAD_TIMEOUT = 5.0
CLOSE_TIMEOUT = 0.5
RETRY = 10.0


class LastGoodCopy:
    """Writes the copy in the background, so that a full or stalled disk delays no revocation."""

    def __init__(self, journal: Path | None) -> None:
        """Without a journal file, nothing is stored."""
        self._path = journal.with_name(f"{journal.name}.tags") if journal else None
        self._worker = Worker("tag-list-copy")
        self._next: Callable[[], None] | None = None
        self._writing: asyncio.Task[None] | None = None
        self._pause = anyio.CancelScope()

    async def load(self, settings: TagSettings) -> bytes | None:
        """Returns the stored bytes, or None if there is no intact copy of this list."""
        if self._path:
            with anyio.move_on_after(LOAD_TIMEOUT):
                return await self._worker.run(partial(_load, self._path, settings))
        return None

    def keep(self, settings: TagSettings, content: bytes) -> None:
        """Replaces the copy. If that fails, the old one is deleted, and it is tried again."""
        if self._path:
            self._start(partial(_store, self._path, settings, content))

    def discard(self) -> None:
        """Deletes the copy, if there is one."""
        if self._path:
            self._start(partial(_delete, self._path))

    async def close(self) -> None:
        """Waits a short time for the last write."""
        if self._writing:
            self._pause.cancel()
            await asyncio.wait([self._writing], timeout=CLOSE_TIMEOUT)
            self._writing.cancel()
        self._worker.stop()

    def _start(self, job: Callable[[], None]) -> None:
        self._next = job
        self._pause.cancel()
        if not self._writing or self._writing.done():
            self._writing = asyncio.create_task(self._write(), name="readerd:tags-copy")

    async def _write(self) -> None:
        has_warned = False
        while job := self._next:
            self._next, self._pause = None, anyio.CancelScope()
            try:
                await self._worker.run(job)
            except OSError as error:
                if not has_warned:
                    message = "the tag list cannot be kept for a restart"
                    get_logger().warning(message, path=self._path, cause=error.strerror)
                self._next, has_warned = self._next or job, True
                with self._pause:
                    await asyncio.sleep(RETRY)


def _load(path: Path, settings: TagSettings) -> bytes | None:
    with suppress(OSError), path.open("rb") as file:
        header, content = file.readline(100), file.read(MAX_SIZE)
        if header == _header(settings, content):
            return content
    return None


def _store(path: Path, settings: TagSettings, content: bytes) -> None:
    if _load(path, settings) == content:
        return
    try:
        replace_file(path, _header(settings, content) + content, 0o600)
    except OSError:
        _delete(path)  # an older copy could bring back a tag that has been revoked since
        raise


def _delete(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _header(settings: TagSettings, content: bytes) -> bytes:
    digest = hashlib.sha256(os.fsencode(f"{settings.file}\0{settings.notation}\0"))
    digest.update(content)
    return f"readerd tags 1 {digest.hexdigest()}\n".encode()
