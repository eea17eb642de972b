"""What the readers on one link must know of each other."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from weakref import WeakKeyDictionary, WeakSet

from readerd.drivers.parsec.codec import Crc, Frame
from readerd.drivers.parsec.exchange import Exchange
from readerd.drivers.parsec.sightings import Listener
from readerd.links.stream import StreamLink

RETRY_PAUSE = 2.5


class Bus:
    def __init__(self) -> None:
        self.members: WeakSet[Exchange] = WeakSet()
        self.answering: WeakSet[Exchange] = WeakSet()
        """Those that rely on the link's speed. It changes only while there are none."""
        self.listeners: WeakSet[Listener] = WeakSet()
        self.late: dict[int, Crc] = {}
        """By address, the form of an identity that came when the search had stopped waiting."""
        self.searching = asyncio.Lock()
        """Held to change the speed, and to join `answering`."""
        self._retrying = asyncio.Lock()
        self._next_retry = 0.0

    def leave(self, member: Exchange) -> None:
        self.members.discard(member)
        self.answering.discard(member)

    @asynccontextmanager
    async def retry(self) -> AsyncIterator[None]:
        """Dead addresses take turns, so that many cost their neighbours about what one does."""
        async with self._retrying:
            await asyncio.sleep(max(0.0, self._next_retry - monotonic()))
            try:
                yield
            except Exception:
                self._next_retry = monotonic() + RETRY_PAUSE
                raise


_buses: WeakKeyDictionary[StreamLink[Frame], Bus] = WeakKeyDictionary()


def bus_of(link: StreamLink[Frame]) -> Bus:
    if link not in _buses:
        _buses[link] = Bus()
    return _buses[link]
