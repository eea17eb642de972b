"""`/v1/events`: subscriptions as server-sent events."""

import asyncio
from typing import Any

from aiohttp import web

from readerd.core.engine import Engine
from readerd.core.journal import JournalSubscription
from readerd.errors import JournalError
from readerd.events import GapEvent
from readerd.log import get_logger
from readerd.service.http.parameters import stream_filter
from readerd.service.http.responses import refusal

MAX_STREAMS = 64
KEEP_ALIVE = 15.0
_RETRY_MILLISECONDS = 1000
_CLOSING_POLL = 0.01
_HEADERS = {
    "content-type": "text/event-stream; charset=utf-8",
    "x-accel-buffering": "no",  # otherwise nginx buffers the events
}


class Streams:
    """Serves the open event streams, and ends them at shutdown."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._open = 0
        self._closing: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def respond(self, request: web.Request) -> web.StreamResponse:
        """Streams events until the client leaves or the daemon stops. Raises UsageError."""
        wanted = stream_filter(request)
        if self._open >= MAX_STREAMS:
            return refusal(503, f"{MAX_STREAMS} event streams are open", {"retry-after": "5"})
        self._open += 1
        try:
            async with self._engine.subscribe(wanted) as events:
                response = web.StreamResponse(headers=_HEADERS)
                await response.prepare(request)
                is_event_source = "text/event-stream" in request.headers.get("accept", "")
                block = _first_block(events.cursor, is_event_source and wanted.since is None)
                while block and request.method != "HEAD":
                    await response.write(block.encode())
                    block = await self._wait_for_event(events, response)
                return response
        finally:
            self._open -= 1

    async def finish(self) -> None:
        """Makes each stream send the events that are recorded so far, and then end."""
        if self._open:
            await self._engine.journal.flush()
        self._closing.set_result(None)

    async def _wait_for_event(self, events: JournalSubscription, out: web.StreamResponse) -> str:
        """Returns the next block, or "" at the end. Writes keep-alives while it waits."""
        block = asyncio.ensure_future(_next_block(events))
        either: list[asyncio.Future[Any]] = [block, self._closing]
        try:
            while True:
                await asyncio.wait(either, timeout=KEEP_ALIVE, return_when=asyncio.FIRST_COMPLETED)
                if self._closing.done():
                    await asyncio.wait([block], timeout=_CLOSING_POLL)
                if block.done():
                    return block.result()
                if not self._closing.done():
                    await out.write(f": keep-alive\nid: {events.cursor}\n\n".encode())
                elif events.cursor == self._engine.journal.cursor:
                    return ""
        finally:
            block.cancel()


def _first_block(cursor: str, with_data: bool) -> str:
    """Returns the block that sets the id to resume from, before any event has come.

    Firefox and npm's eventsource ignore an id without data. The data comes under an event name
    of its own, which keeps it from `onmessage`.
    """
    data = 'event: start\ndata: {"type":"stream","kind":"start"}\n' if with_data else ""
    return f"retry: {_RETRY_MILLISECONDS}\nid: {cursor}\n{data}\n"


async def _next_block(events: JournalSubscription) -> str:
    """Returns the next event in the stream's format, or "" at the end."""
    try:
        event = await anext(events)
    except StopAsyncIteration:
        return ""
    except JournalError as error:
        get_logger().warning("an event stream was ended", cause=str(error))
        return ""
    # A gap that is not stored has no cursor of its own, but the client is past it now.
    cursor = events.cursor if isinstance(event, GapEvent) else event.cursor
    data = f"data: {event.model_dump_json()}\n\n"
    return f"id: {cursor}\n{data}" if cursor else data
