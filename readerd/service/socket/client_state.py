"""What a client keeps open between requests: subscriptions and transactions."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from itertools import count
from typing import Generic, TypeVar

from readerd.errors import BusyError, UsageError

T = TypeVar("T")


class Handle(Generic[T]):
    """An open subscription or transaction: an `async with` block that runs in its own task."""

    def __init__(
        self,
        number: int,
        reader: str | None,
        block: AbstractAsyncContextManager[T],
        body: Callable[[int, T], Awaitable[None]] | None,
    ) -> None:
        self.number = number
        self.reader = reader
        self._opened: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._in_order = asyncio.Lock()
        self.task = asyncio.create_task(self._run(block, body))
        self.task.add_done_callback(lambda _: self._opened.cancel())

    @asynccontextmanager
    async def use(self) -> AsyncIterator[T]:
        """Yields the block's value to one request at a time, in order, so clients can pipeline."""
        async with self._in_order:
            yield await asyncio.shield(self._opened)

    def release(self) -> None:
        """Ends the block now, without waiting."""
        if not self.task.cancelling():
            self.task.cancel()

    async def close(self) -> None:
        """Ends the block after the earlier requests, and waits until it has ended."""
        try:
            async with self._in_order:
                pass
        finally:
            self.release()
        await asyncio.wait([self.task])

    async def _run(
        self,
        block: AbstractAsyncContextManager[T],
        body: Callable[[int, T], Awaitable[None]] | None,
    ) -> None:
        try:
            async with block as value:
                self._opened.set_result(value)
                await (body(self.number, value) if body else asyncio.Event().wait())
        except Exception as error:
            if self._opened.done():
                raise
            self._opened.set_exception(error)
            self._opened.exception()  # mark it as retrieved: the requester may have gone


class HandleTable(Generic[T]):
    """A client's handles of one kind, numbered from 1 in the order of their requests."""

    def __init__(self, kind: str, limit: int) -> None:
        self.open: dict[int, Handle[T]] = {}
        self._kind = kind
        self._limit = limit
        self._numbers = count(1)

    async def add(
        self,
        block: Callable[[], AbstractAsyncContextManager[T]],
        body: Callable[[int, T], Awaitable[None]] | None = None,
        reader: str | None = None,
    ) -> tuple[int, T]:
        """Enters `block` and runs `body` in it. Returns the number and the block's value.

        Raises BusyError at the limit, or the error from entering the block.
        """
        number = next(self._numbers)
        if len(self.open) >= self._limit:
            raise BusyError(f"this client already has {self._limit} {self._kind}s")
        handle = self.open[number] = Handle(number, reader, block(), body)
        handle.task.add_done_callback(lambda _: self.open.pop(number))
        try:
            async with handle.use() as value:
                return number, value
        except asyncio.CancelledError:
            handle.release()
            raise

    def __getitem__(self, number: int) -> Handle[T]:
        if number not in self.open:
            raise UsageError(f"this connection has no {self._kind} {number}")
        return self.open[number]
