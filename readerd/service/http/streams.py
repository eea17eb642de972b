"""Subscriptions as server-sent events."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from readerd.api.queries import Filter
from readerd.core.engine import Engine
from readerd.core.journal import JournalSubscription
from readerd.errors import JournalError
from readerd.events import GapEvent
from readerd.log import get_logger
from readerd.service.http.responses import refusal

MAX_STREAMS = 64
KEEP_ALIVE = 15.0
_RETRY_MILLISECONDS = 1000
_CLOSING_POLL = 0.01


class Streams:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.open = 0
        self.ending: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def response(self, wanted: Filter) -> Response:
        return _Stream(self, wanted)

    async def finish(self) -> None:
        """Each stream sends the events recorded so far, and ends."""
        if self.open:
            await self.engine.journal.flush()
        self.ending.set_result(None)


class _Stream(Response):
    def __init__(self, streams: Streams, wanted: Filter) -> None:
        self._streams = streams
        self._wanted = wanted

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        streams = self._streams
        if streams.open >= MAX_STREAMS:
            full = refusal(503, f"{MAX_STREAMS} event streams are open", {"retry-after": "5"})
            await full(scope, receive, send)
            return
        streams.open += 1
        try:
            async with (
                streams.engine.subscribe(self._wanted) as events,
                aclosing(self._blocks(events)) as blocks,
            ):
                response = StreamingResponse(
                    () if scope["method"] == "HEAD" else blocks,
                    media_type="text/event-stream",
                    headers={"x-accel-buffering": "no"},  # or nginx holds events back
                )
                await response(scope, receive, send)
        finally:
            streams.open -= 1

    async def _blocks(self, events: JournalSubscription) -> AsyncGenerator[str]:
        # A block without data is no event, but it sets the id that the client resumes from.
        yield f"retry: {_RETRY_MILLISECONDS}\nid: {events.cursor}\n\n"
        ending, journal = self._streams.ending, self._streams.engine.journal
        while True:
            coming = asyncio.ensure_future(_next_block(events))
            try:
                while not await self._wait_for(coming):
                    if not ending.done():
                        yield f": keep-alive\nid: {events.cursor}\n\n"
                    elif events.cursor == journal.cursor:
                        return
            finally:
                coming.cancel()
            if not (block := coming.result()):
                return
            yield block

    async def _wait_for(self, coming: asyncio.Future[str]) -> bool:
        ending = self._streams.ending
        either: list[asyncio.Future[Any]] = [coming, ending]
        await asyncio.wait(either, timeout=KEEP_ALIVE, return_when=asyncio.FIRST_COMPLETED)
        if ending.done():
            await asyncio.wait([coming], timeout=_CLOSING_POLL)
        return coming.done()


async def _next_block(events: JournalSubscription) -> str:
    """Empty at the end of the stream."""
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
