"""One link for each port, open for as long as a reader uses it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import anyio

from readerd.links.base import Link


@dataclass
class _Port:
    """One endpoint's link. `changing` is held while the link is opened or closed."""

    changing: asyncio.Lock = field(default_factory=asyncio.Lock)
    link: Link | None = None
    users: int = 0


class SharedPorts:
    """Gives the readers on one port the same link."""

    def __init__(self) -> None:
        self._ports: WeakValueDictionary[str, _Port] = WeakValueDictionary()

    @asynccontextmanager
    async def use(
        self, endpoint: Callable[[], str], open_link: Callable[[], Awaitable[Link]]
    ) -> AsyncIterator[Link]:
        """Yields the port's link. The first user opens it, and the last one closes it."""
        port, link = await self._join(endpoint, open_link)
        try:
            yield link
        finally:
            if port.link is link:
                port.users -= 1
                with anyio.CancelScope(shield=True):
                    async with port.changing:
                        if port.link is link and (not port.users or link.lost.done()):
                            await _close(port)

    async def _join(
        self, endpoint: Callable[[], str], open_link: Callable[[], Awaitable[Link]]
    ) -> tuple[_Port, Link]:
        # Plugging a device in changes its endpoint. If that happened while opening, retry, so
        # that readers on one bus share one link.
        while True:
            name = endpoint()
            port = self._ports.setdefault(name, _Port())
            async with port.changing:
                if port.link and port.link.lost.done():
                    await _close(port)
                if port.link is None and endpoint() == name:
                    port.link, port.users = await open_link(), 0
                    if endpoint() != name:
                        await _close(port)
                if port.link:
                    port.users += 1
                    return port, port.link


async def _close(port: _Port) -> None:
    link, port.link = port.link, None
    if link:
        await link.close()
