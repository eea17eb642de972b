"""The state that the readers on one RS-485 bus share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic
from weakref import WeakKeyDictionary, WeakSet

from readerd.drivers.parsec.codec import Crc, Frame
from readerd.drivers.parsec.exchange import Exchange
from readerd.drivers.parsec.probe import holds_info
from readerd.drivers.parsec.sightings import Listener
from readerd.links.stream import StreamLink

RETRY_PAUSE = 2.5


class Bus:
    """The readers on one link. A reader that is alone on its port has a bus too."""

    def __init__(self) -> None:
        self.members: WeakSet[Exchange] = WeakSet()
        self.answering: WeakSet[Exchange] = WeakSet()
        """The readers that are online. The link's speed changes only while there are none."""
        self.listeners: WeakSet[Listener] = WeakSet()
        self.late: dict[int, Crc] = {}
        """By address, the CRC form of an identity reply that no request was waiting for."""
        self.speed_lock = asyncio.Lock()
        """Held to change the speed, and to join `answering`."""
        self._retrying = asyncio.Lock()
        self._next_retry = 0.0

    def on_report(self, frame: Frame) -> None:
        """Passes a frame that answers no request to every reader on the bus."""
        if holds_info(frame):
            self.late[frame.source] = frame.crc
        for member in self.answering:
            member.note_stray(frame)
        for listener in self.listeners:
            listener.hear(frame)

    def leave(self, member: Exchange) -> None:
        """Removes a reader that is being stopped."""
        self.members.discard(member)
        self.answering.discard(member)

    @asynccontextmanager
    async def retry(self) -> AsyncIterator[None]:
        """Spaces out the attempts to reach silent addresses.

        All of them share one pause, so that many slow the other readers down no more than one does.
        """
        async with self._retrying:
            await asyncio.sleep(max(0.0, self._next_retry - monotonic()))
            try:
                yield
            except Exception:
                self._next_retry = monotonic() + RETRY_PAUSE
                raise


_buses: WeakKeyDictionary[StreamLink[Frame], Bus] = WeakKeyDictionary()


def bus_of(link: StreamLink[Frame]) -> Bus:
    """Returns the link's bus."""
    return _buses.setdefault(link, Bus())
