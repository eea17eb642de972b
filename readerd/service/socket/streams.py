"""Sends events and traffic to a client, no faster than it reads."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

from readerd.api.traffic import Traffic
from readerd.core.journal import JournalSubscription
from readerd.events import Event, GapEvent
from readerd.rpc.framing import uptime
from readerd.service.socket.peer import Peer, explain

T = TypeVar("T")


async def send_events(peer: Peer, number: int, events: JournalSubscription) -> None:
    max_age = events.wanted.max_age

    def send(event: Event) -> None:
        params: dict[str, Any] = {"event": event.model_dump(mode="json"), "cursor": events.cursor}
        if max_age is not None and not isinstance(event, GapEvent):
            # The event may yet wait in a buffer for any length of time.
            params["expires"] = round(uptime() + max_age - events.age, 6)
        peer.notify("event", subscription=number, **params)

    ending = await _pump(peer, events, send)
    peer.notify("ended", subscription=number, cursor=events.cursor, **ending)


async def send_traffic(peer: Peer, number: int, traffic: AsyncIterator[Traffic]) -> None:
    def send(item: Traffic) -> None:
        peer.notify("traffic", subscription=number, traffic=item.model_dump(mode="json"))

    peer.notify("ended", subscription=number, **await _pump(peer, traffic, send))


async def _pump(peer: Peer, items: AsyncIterator[T], send: Callable[[T], None]) -> dict[str, Any]:
    """Returns what `ended` has to say."""
    try:
        async for item in items:
            send(item)
            await asyncio.sleep(0)  # a long replay must not keep the loop
            await peer.room()
    except Exception as error:
        return {"error": explain(error)}
    return {}
