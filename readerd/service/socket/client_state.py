"""What a client keeps open between requests: subscriptions and transactions."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from itertools import count
from typing import Generic, TypeVar

from readerd.errors import BusyError, UsageError

T = TypeVar("T")


class Held(Generic[T]):
    """An `async with` block in a task of its own."""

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
        self.task = asyncio.create_task(self._hold(block, body))
        self.task.add_done_callback(lambda _: self._opened.cancel())

    @asynccontextmanager
    async def use(self) -> AsyncIterator[T]:
        """Requests take turns as they came, so a script need not wait for each answer."""
        async with self._in_order:
            yield await asyncio.shield(self._opened)

    def release(self) -> None:
        if not self.task.cancelling():
            self.task.cancel()

    async def close(self) -> None:
        """After the requests that came before."""
        try:
            async with self._in_order:
                pass
        finally:
            self.release()
        await asyncio.wait([self.task])

    async def _hold(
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
            self._opened.exception()  # whoever asked may have gone


class Holdings(Generic[T]):
    """Those of one kind, numbered from 1 in the order of their requests."""

    def __init__(self, kind: str, limit: int) -> None:
        self.open: dict[int, Held[T]] = {}
        self._kind = kind
        self._limit = limit
        self._numbers = count(1)

    async def add(
        self,
        block: Callable[[], AbstractAsyncContextManager[T]],
        body: Callable[[int, T], Awaitable[None]] | None = None,
        reader: str | None = None,
    ) -> tuple[int, T]:
        number = next(self._numbers)
        if len(self.open) >= self._limit:
            raise BusyError(f"this client already has {self._limit} {self._kind}s")
        held = self.open[number] = Held(number, reader, block(), body)
        held.task.add_done_callback(lambda _: self.open.pop(number))
        try:
            async with held.use() as value:
                return number, value
        except asyncio.CancelledError:
            held.release()
            raise

    def __getitem__(self, number: int) -> Held[T]:
        if number not in self.open:
            raise UsageError(f"this connection has no {self._kind} {number}")
        return self.open[number]
