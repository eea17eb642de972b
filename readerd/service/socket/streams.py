"""Sends events and traffic to a client, no faster than it reads."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

from readerd.api.traffic import Traffic
from readerd.clock import uptime
from readerd.core.journal import JournalSubscription
from readerd.events import Event, GapEvent
from readerd.service.socket.peer import Peer, error_for_client

T = TypeVar("T")


async def send_events(peer: Peer, number: int, events: JournalSubscription) -> None:
    """Sends an `event` notification for each event, and `ended` at the end."""
    max_age = events.wanted.max_age

    def send(event: Event) -> None:
        params: dict[str, Any] = {"event": event.model_dump(mode="json"), "cursor": events.cursor}
        if max_age is not None and not isinstance(event, GapEvent):
            # Let the client check the age again, since the event may wait in its buffers.
            params["expires"] = round(uptime() + max_age - events.age, 6)
        peer.notify("event", subscription=number, **params)

    ending = await _forward(peer, events, send)
    peer.notify("ended", subscription=number, cursor=events.cursor, **ending)


async def send_traffic(peer: Peer, number: int, traffic: AsyncIterator[Traffic]) -> None:
    """Sends a `traffic` notification for each frame, and `ended` at the end."""

    def send(item: Traffic) -> None:
        peer.notify("traffic", subscription=number, traffic=item.model_dump(mode="json"))

    peer.notify("ended", subscription=number, **await _forward(peer, traffic, send))


async def _forward(
    peer: Peer, items: AsyncIterator[T], send: Callable[[T], None]
) -> dict[str, Any]:
    """Sends every item. Returns the extra parameters for `ended`: the error, if there was one."""
    try:
        async for item in items:
            send(item)
            await asyncio.sleep(0)  # yield, or a long replay would starve other tasks
            await peer.wait_writable()
    except Exception as error:
        return {"error": error_for_client(error)}
    return {}
