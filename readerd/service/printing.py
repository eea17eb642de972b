"""`readerd run --print`: each event as a line of JSON on stdout."""

import asyncio
import errno
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.core.engine import Engine
from readerd.errors import JournalError
from readerd.log import get_logger
from readerd.service.nonblocking_writer import NonBlockingWriter

_DRAIN_TIMEOUT = 0.2
_RETRY = 0.05
_CLOSED_ERRORS = (errno.EPIPE, errno.ECONNRESET, errno.EIO, errno.EBADF)


@asynccontextmanager
async def printing(engine: Engine, on_closed: Callable[[], object]) -> AsyncIterator[None]:
    """Prints events during the block, and calls `on_closed` if stdout is closed.

    To miss nothing, enter it before the readers run, and leave it after the journal has closed.
    """
    loop, warned = asyncio.get_running_loop(), set[int | None]()

    def on_error(error: OSError) -> None:
        if error.errno in _CLOSED_ERRORS:
            with suppress(RuntimeError):  # the loop has ended
                loop.call_soon_threadsafe(on_closed)
        elif error.errno not in warned:
            warned.add(error.errno)
            get_logger().warning("cannot print events", cause=error.strerror)

    writer = NonBlockingWriter(sys.__stdout__, on_error)
    async with engine.subscribe(Filter()) as events:
        printer = asyncio.create_task(_print(events, writer))
        try:
            yield
        finally:
            await asyncio.wait([printer], timeout=_DRAIN_TIMEOUT)
            printer.cancel()
            await asyncio.to_thread(writer.flush, _DRAIN_TIMEOUT)


async def _print(events: Subscription, writer: NonBlockingWriter) -> None:
    try:
        async for event in events:
            line = event.model_dump_json().encode() + b"\n"
            # While stdout is stalled, later events wait in the journal.
            while not writer.offer(line):
                await asyncio.sleep(_RETRY)
    except JournalError as error:
        get_logger().error("cannot print events", cause=str(error))
