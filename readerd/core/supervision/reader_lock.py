"""Exclusive access to a reader. docs/architecture.md gives the order of the locks."""

import asyncio
from collections.abc import Callable


class ReaderLock:
    """Decides who may call a reader's driver: its supervisor, or one transaction.

    Waiters are served in order. `async with` holds the lock without a loss callback.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._on_loss: Callable[[], None] | None = None

    async def acquire(self, on_loss: Callable[[], None] | None = None) -> None:
        """Waits for the lock. Until `release`, `on_loss` is called if the reader goes offline."""
        await self._lock.acquire()
        self._on_loss = on_loss

    def release(self) -> None:
        """Passes the lock to the next waiter."""
        self._on_loss = None
        self._lock.release()

    def report_loss(self) -> None:
        """Tells the holder that the reader is offline, so that it releases the lock soon."""
        if self._on_loss:
            self._on_loss()

    async def __aenter__(self) -> None:
        await self.acquire()

    async def __aexit__(self, *error: object) -> None:
        self.release()
