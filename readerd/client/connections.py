"""The connections of one hub."""

import asyncio
from pathlib import Path
from weakref import WeakSet

from readerd.client.channel import Channel
from readerd.client.requests import Requests, unanswered
from readerd.errors import DaemonError


class Connections:
    """Opens a hub's connections to the daemon, and closes them all at the end."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.closed = False
        self._shared: Requests | None = None
        self._connecting = asyncio.Lock()
        self._channels: WeakSet[Channel] = WeakSet()

    async def shared(self) -> Requests:
        """Returns the connection for requests, reconnecting if needed. Raises DaemonError."""
        async with self._connecting:
            if self._shared is None or self._shared.is_lost:
                self._shared = Requests(await self.dedicated())
            return self._shared

    async def dedicated(self) -> Channel:
        """Opens a connection for one stream, so that a slow consumer delays nothing else."""
        channel = await Channel.open(self.path)
        if self.closed:
            channel.close()
            raise DaemonError("this hub is closed: its 'async with' block has ended")
        self._channels.add(channel)
        return channel

    def close(self) -> None:
        """Closes every connection. Pending requests fail with DaemonError."""
        self.closed = True
        if self._shared:
            self._shared.close(unanswered("the hub was closed"))
        for channel in self._channels:
            channel.close()
