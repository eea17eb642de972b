"""A process image in a seekable file, such as a Revolution Pi's /dev/piControl0."""

import errno
import os
from collections.abc import Callable
from io import FileIO
from typing import Self

import anyio

from readerd.errors import OfflineError
from readerd.links.image import Area, ImageLink

TIMEOUT = 5.0
_CAUSES = {errno.ENOENT: "no such device", errno.ESPIPE: "not a process image: it cannot seek"}


def _open_nonblocking(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NONBLOCK | os.O_NOCTTY)


class _File:
    """The open file. Its methods may block, so they run in worker threads. They raise OSError."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._file: FileIO | None = None

    def open(self, mode: str = "r") -> bytes:
        self.close()
        self._file = FileIO(self._path, mode, opener=_open_nonblocking)
        return b""

    def read(self, area: Area) -> bytes:
        return os.pread(self._descriptor(), area.size, area.start)

    def write(self, area: Area, data: bytes) -> bytes:
        # Open for writing only now, so that listen_only needs no write permission.
        if self._file and not self._file.writable():
            self._descriptor()
            self.open("r+")
        return data[: os.pwrite(self._descriptor(), data, area.start)]

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _descriptor(self) -> int:
        if self._file is None or self._file.closed:
            raise OSError("it is closed")
        # A file that was removed or replaced would go on showing its last content.
        if not os.path.samestat(os.stat(self._path), os.fstat(self._file.fileno())):  # noqa: PTH116
            raise OSError("it was replaced")
        return self._file.fileno()


class FileLink(ImageLink):
    """A process image in a file."""

    def __init__(self, path: str) -> None:
        super().__init__()
        self._path = path
        self._file = _File(path)

    @classmethod
    async def open(cls, path: str) -> Self:
        """Opens the file. Raises OfflineError with the cause."""
        link = cls(path)
        await link._in_thread(link._file.open)
        return link

    async def close(self) -> None:
        self.mark_lost("the port was closed")
        with anyio.move_on_after(1, shield=True):
            await self._wait_for_transfers()
            await anyio.to_thread.run_sync(self._file.close, abandon_on_cancel=True)

    async def _read(self, area: Area) -> bytes:
        return self._require_complete(area, await self._in_thread(lambda: self._file.read(area)))

    async def _write(self, area: Area, data: bytes) -> bytes:
        return self._require_complete(
            area, await self._in_thread(lambda: self._file.write(area, data))
        )

    def _require_complete(self, area: Area, moved: bytes) -> bytes:
        if len(moved) != area.size:
            # Keep the link: another reader's window may lie inside the file.
            raise OfflineError(f"{self._path}: it ends before byte {area.start + area.size - 1}")
        return moved

    async def _in_thread(self, work: Callable[[], bytes]) -> bytes:
        try:
            with anyio.fail_after(TIMEOUT):
                return await anyio.to_thread.run_sync(work, abandon_on_cancel=True)
        except TimeoutError:
            raise self.lose(f"{self._path}: it hangs") from None
        except OSError as error:
            cause = _CAUSES.get(error.errno or 0) or (error.strerror or str(error)).lower()
            raise self.lose(f"{self._path}: {cause}") from error
