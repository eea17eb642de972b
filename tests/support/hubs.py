"""A hub in the test's own process, on simulated readers."""

from contextlib import asynccontextmanager

import readerd
from tests.support.waiting import expect


@asynccontextmanager
async def online(simulator, *, keys=None, **settings):
    """Gives the hub and its events, once the reader, called "door", is online."""
    config = {"readers": {"door": simulator.settings(**settings)}, "keys": keys or {}}
    async with readerd.start(config) as hub, hub.subscribe(since=0) as events:
        await expect(events, "online")
        yield hub, events


async def status_of(hub, name="door"):
    return next(reader for reader in (await hub.status()).readers if reader.name == name)
