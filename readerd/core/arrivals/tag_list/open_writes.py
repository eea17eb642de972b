"""Detects that a program has written to a file and not closed it yet, with Linux's inotify."""

import ctypes
import os
import struct
from contextlib import suppress
from pathlib import Path

_MODIFY, _CLOSE_WRITE, _MOVED_TO, _DELETE = 0x2, 0x8, 0x80, 0x200
_OVERFLOW = 0x4000
_EXCLUDE_UNLINKED = 0x4000000
_EVENT = struct.Struct("iIII")
# Room for the kernel's default queue of 16,384 events, if their names are short.
_READ_SIZE = 2**20


class OpenWrites:
    """Watches one file's folder. Where inotify is not available, it never sees a write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._libc = ctypes.CDLL(None)
        self._descriptor = -1
        with suppress(AttributeError):
            self._descriptor = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
        self._unfinished: tuple[int, bytes] | None = None

    def poll(self) -> bool:
        """Takes in the latest events, and returns whether a write is unfinished. May block."""
        if self._descriptor < 0:
            return False
        # Add the watch each time, since the folder or a symbolic link may have been replaced.
        folder, name = os.path.split(os.fsencode(os.path.realpath(self._path)))
        mask = _MODIFY | _CLOSE_WRITE | _MOVED_TO | _DELETE | _EXCLUDE_UNLINKED
        target = self._libc.inotify_add_watch(self._descriptor, folder, mask), name
        events, at = b"", 0
        with suppress(BlockingIOError):
            events = os.read(self._descriptor, _READ_SIZE)
        while at < len(events):
            watch, kind, _, length = _EVENT.unpack_from(events, at)
            at += _EVENT.size + length
            if kind & _OVERFLOW or (watch, events[at - length : at].rstrip(b"\0")) == target:
                self._unfinished = target if kind & _MODIFY else None
        return self._unfinished == target

    def close(self) -> None:
        """Ends the watch."""
        if self._descriptor >= 0:
            os.close(self._descriptor)
            self._descriptor = -1
