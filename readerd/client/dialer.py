"""The connections of one hub."""

import asyncio
from pathlib import Path
from weakref import WeakSet

from readerd.client.channel import Channel
from readerd.client.requests import Requests, unanswered
from readerd.errors import DaemonError


class Dialer:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.closed = False
        self._shared: Requests | None = None
        self._dialing = asyncio.Lock()
        self._channels: WeakSet[Channel] = WeakSet()

    async def shared(self) -> Requests:
        """The connection for requests; a new one if the last was lost."""
        async with self._dialing:
            if self._shared is None or self._shared.is_lost:
                self._shared = Requests(await self.own())
            return self._shared

    async def own(self) -> Channel:
        """A connection for one subscription, which holds up nothing else while nobody reads it."""
        channel = await Channel.open(self.path)
        if self.closed:
            channel.close()
            raise DaemonError("this hub is closed: its 'async with' block has ended")
        self._channels.add(channel)
        return channel

    def close(self) -> None:
        self.closed = True
        if self._shared:
            self._shared.close(unanswered("the hub was closed"))
        for channel in self._channels:
            channel.close()
