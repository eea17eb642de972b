"""Subscriptions as server-sent events."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing

from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.core.engine import Engine
from readerd.service.http.answers import refusal

MAX_STREAMS = 64
KEEP_ALIVE = 15.0
_RETRY_MILLISECONDS = 1000


class Streams:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.open = 0
        self.ending: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    def response(self, wanted: Filter) -> Response:
        return _Stream(self, wanted)

    async def finish(self) -> None:
        """Each stream sends the events recorded so far, and ends."""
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

    async def _blocks(self, events: Subscription) -> AsyncGenerator[str]:
        ending = self._streams.ending
        journal = self._streams.engine.journal.status()
        cursor = self._wanted.since or f"{journal.name}:{journal.last_seq}"
        # A block without data is no event, but it sets the client's last event id.
        yield f"retry: {_RETRY_MILLISECONDS}\nid: {cursor}\n\n"
        coming = asyncio.ensure_future(anext(events, None))
        try:
            while True:
                await asyncio.wait(
                    (coming, ending), timeout=KEEP_ALIVE, return_when=asyncio.FIRST_COMPLETED
                )
                if coming.done():
                    if (event := coming.result()) is None:
                        return
                    position = f"id: {event.cursor}\n" if event.cursor else ""
                    yield f"{position}data: {event.model_dump_json()}\n\n"
                    coming = asyncio.ensure_future(anext(events, None))
                elif ending.done():
                    return
                else:
                    yield ": keep-alive\n\n"
        finally:
            coming.cancel()
