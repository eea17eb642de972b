"""Writes to stdout or stderr from a thread, because the reading side may stall."""

import errno
import os
import select
import threading
from collections import deque
from collections.abc import Callable
from typing import TextIO

MAX_WAITING = 1 << 20


class NonBlockingWriter:
    """A bounded queue that a thread writes out. It calls `on_error` for each failed write."""

    def __init__(
        self, stream: TextIO | None, on_error: Callable[[OSError], None] = lambda _: None
    ) -> None:
        self._descriptor = stream.fileno() if stream else None
        self._on_error = on_error
        self._pieces: deque[bytes] = deque()
        self._waiting = 0
        self._changed = threading.Condition()
        threading.Thread(target=self._run, name="readerd:writer", daemon=True).start()

    def offer(self, piece: bytes) -> bool:
        """Queues the bytes. Returns False, and queues nothing, if the queue is full."""
        with self._changed:
            if self._waiting >= MAX_WAITING:
                return False
            self._pieces.append(piece)
            self._waiting += len(piece)
            self._changed.notify_all()
            return True

    def flush(self, timeout: float) -> None:
        """Blocks until the queue is empty, for at most `timeout` seconds."""
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, timeout)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._pieces)
                piece = self._pieces.popleft()
            try:
                self._write(piece)
            except OSError as error:
                self._on_error(error)
            with self._changed:
                self._waiting -= len(piece)
                self._changed.notify_all()

    def _write(self, piece: bytes) -> None:
        # Bypass the stream object: a thread blocked inside its lock would abort Python's exit.
        if self._descriptor is None:
            raise OSError(errno.EPIPE, "closed from the start")
        while piece:
            try:
                piece = piece[os.write(self._descriptor, piece) :]
            except BlockingIOError:
                poller = select.poll()
                poller.register(self._descriptor, select.POLLOUT)
                poller.poll()
