"""One link for each port, open for as long as a reader uses it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import anyio

from readerd.diagnosis.offline import Explainer
from readerd.links.base import Link


@dataclass
class _Port:
    changing: asyncio.Lock = field(default_factory=asyncio.Lock)
    link: Link | None = None
    users: int = 0


class Ports:
    def __init__(self) -> None:
        self.explainer = Explainer()
        self._ports: WeakValueDictionary[str, _Port] = WeakValueDictionary()

    @asynccontextmanager
    async def use(
        self, endpoint: str, open_link: Callable[[], Awaitable[Link]]
    ) -> AsyncIterator[Link]:
        port = self._ports.setdefault(endpoint, _Port())
        async with port.changing:
            if port.link and port.link.lost.done():
                await _close(port)
            if port.link is None:
                port.link, port.users = await open_link(), 0
            link = port.link
            port.users += 1
        try:
            yield link
        finally:
            if port.link is link:
                port.users -= 1
                with anyio.CancelScope(shield=True):
                    async with port.changing:
                        if port.link is link and (not port.users or link.lost.done()):
                            await _close(port)


async def _close(port: _Port) -> None:
    link, port.link = port.link, None
    if link:
        await link.close()
