"""The state that the readers on one RS-485 bus share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from math import inf
from time import monotonic
from weakref import WeakKeyDictionary

from readerd.drivers.osdp.codec import Frame
from readerd.errors import ReaderTimeoutError
from readerd.links.stream import StreamLink

RETRY_PAUSE = 2.5


class Bus:
    """The readers on one link. A reader that is alone on its port has a bus too."""

    def __init__(self) -> None:
        self.last_reply_at = -inf
        """When any reader last answered."""
        self.silent_lock = asyncio.Lock()
        """Held for a request to a silent address, so that a round has at most one such timeout."""
        self._retrying = asyncio.Lock()
        self._next_retry = -inf

    @asynccontextmanager
    async def retry(self) -> AsyncIterator[None]:
        """Spaces out the attempts to reach silent addresses, while other readers work.

        All of them share one pause, so that many cost the others no more time than one does.
        """
        async with self._retrying:
            if monotonic() - self.last_reply_at < RETRY_PAUSE:
                await asyncio.sleep(max(0.0, self._next_retry - monotonic()))
            try:
                yield
            except ReaderTimeoutError:
                self._next_retry = monotonic() + RETRY_PAUSE
                raise


_buses: WeakKeyDictionary[StreamLink[Frame], Bus] = WeakKeyDictionary()


def bus_of(link: StreamLink[Frame]) -> Bus:
    """Returns the link's bus."""
    return _buses.setdefault(link, Bus())
