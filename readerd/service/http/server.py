"""Listens, on the daemon's own loop."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from ipaddress import ip_address

import anyio
import uvicorn
from uvicorn.server import ServerState

from readerd.api.status import OutputStatus
from readerd.config.http import HttpSettings, join_authority
from readerd.core.engine import Engine
from readerd.errors import ReaderdError
from readerd.log import get_logger
from readerd.service.http.authentication import Guard
from readerd.service.http.connection import Connection
from readerd.service.http.routes import Routes
from readerd.service.http.streams import Streams

CLOSE_TIMEOUT = 0.6
_SAFE_TOKEN_LENGTH = 16


class _Listening:
    def __init__(self, url: str) -> None:
        self._url = url

    def status(self) -> OutputStatus:
        return OutputStatus(type="http", name="http", address=self._url)


@asynccontextmanager
async def serve(engine: Engine) -> AsyncIterator[None]:
    settings = engine.config.http or HttpSettings()
    streams = Streams(engine)
    routes = await anyio.to_thread.run_sync(Routes, engine, streams)
    config = uvicorn.Config(
        Guard(routes.app(), settings),
        http=Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        proxy_headers=False,
    )
    # uvicorn's own Server would take the signals, exit the process when the port is taken,
    # and wake it ten times a second. Its protocol class does all that is needed.
    state = ServerState()
    server = await _listen(settings, lambda: Connection(config, state, {}))
    try:
        url = _url(server)
        log = get_logger()
        log.info("serving HTTP", listen=settings.listen, url=url)
        if settings.token and len(settings.token) < _SAFE_TOKEN_LENGTH:
            log.warning("the HTTP token is short enough to guess; try `openssl rand -hex 16`")
        with engine.outputs.register(_Listening(url)):
            yield
    finally:
        server.close()
        with anyio.CancelScope(shield=True):
            await _close(state, streams)


async def _listen(settings: HttpSettings, connect: Callable[[], Connection]) -> asyncio.Server:
    host, port = settings.address
    loop = asyncio.get_running_loop()
    try:
        # One socket: with several, port 0 would give each another port.
        name = "127.0.0.1" if host == "localhost" else host
        family, *_, address = (await loop.getaddrinfo(name, port, type=socket.SOCK_STREAM))[0]
        listener = socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except socket.gaierror as error:
        cause = error.strerror
    except OSError as error:
        cause = os.strerror(error.errno or 0)
    except ValueError:
        cause = "this machine has no IPv6"
    else:
        return await loop.create_server(connect, sock=listener)
    raise ReaderdError(f"cannot serve HTTP on {settings.listen}: {cause}; change http.listen")


def _url(server: asyncio.Server) -> str:
    host, port = server.sockets[0].getsockname()[:2]
    if ip_address(host).is_unspecified:
        host = "127.0.0.1"
    return f"http://{join_authority(host, port)}/"


async def _close(state: ServerState, streams: Streams) -> None:
    with anyio.move_on_after(CLOSE_TIMEOUT):
        await streams.finish()
        if state.tasks:
            await asyncio.wait(state.tasks)
    for connection in list(state.connections):
        connection.transport.abort()
    await asyncio.sleep(0)  # The transports close, and their requests learn of it.
    for task in state.tasks:
        task.cancel()
    await asyncio.gather(*state.tasks, return_exceptions=True)
