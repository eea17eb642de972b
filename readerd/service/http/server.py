"""Starts and stops the HTTP server, on the daemon's own event loop."""

import asyncio
import os
import socket
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager
from ipaddress import ip_address

import anyio
from aiohttp import web
from aiohttp.typedefs import Handler

from readerd.api.status import OutputStatus
from readerd.config.http import HttpSettings, join_authority
from readerd.core.engine import Engine
from readerd.errors import ReaderdError
from readerd.log import get_logger
from readerd.service.http.authentication import Guard, add_security_headers
from readerd.service.http.connection import RUNNER_OPTIONS, Connection, track_requests
from readerd.service.http.cross_origin import CrossOrigin
from readerd.service.http.downtime import Downtime, recording_downtime
from readerd.service.http.routes import Routes, errors_as_json
from readerd.service.http.streams import Streams
from readerd.worker import Worker

CLOSE_TIMEOUT = 0.6
_SAFE_TOKEN_LENGTH = 16


class _HttpOutput:
    """The server's entry in the hub's status."""

    def __init__(self, url: str) -> None:
        self._url = url

    def status(self) -> OutputStatus:
        return OutputStatus(type="http", name="http", address=self._url)


@asynccontextmanager
async def serve(engine: Engine) -> AsyncIterator[None]:
    """Serves HTTP for the length of the block. Raises ReaderdError if it cannot listen."""
    with recording_downtime(engine.journal, (await engine.status()).started) as downtimes:
        async with _listening(engine, downtimes):
            yield


@asynccontextmanager
async def _listening(engine: Engine, downtimes: list[Downtime]) -> AsyncIterator[None]:
    settings = engine.config.http or HttpSettings()
    streams, worker = Streams(engine), Worker("http")

    @web.middleware
    async def wait_for_readers(request: web.Request, handler: Handler) -> web.StreamResponse:
        await engine.readers_started.wait()
        return await handler(request)

    cross_origin = CrossOrigin(settings.allowed_origins)
    checks = [cross_origin.answer_preflight, Guard(settings).check]
    app = web.Application(middlewares=[track_requests, *checks, wait_for_readers, errors_as_json])
    routes = await anyio.to_thread.run_sync(Routes, engine, streams, worker, downtimes)
    app.add_routes(routes.table())
    app.on_response_prepare.extend([add_security_headers, cross_origin.add_headers])
    runner = web.AppRunner(app, shutdown_timeout=CLOSE_TIMEOUT, **RUNNER_OPTIONS)
    await runner.setup()
    http = runner.server
    assert http
    connections: dict[Connection, None] = {}
    server = await asyncio.get_running_loop().create_server(
        lambda: Connection(http, connections), sock=await _bind(settings)
    )
    try:
        url = _url(server)
        log = get_logger()
        log.info("serving HTTP", listen=settings.listen, url=url)
        for name, token in (("token", settings.token), ("command token", settings.command_token)):
            if token and len(token) < _SAFE_TOKEN_LENGTH:
                log.warning(f"the HTTP {name} is short enough to guess; try `openssl rand -hex 16`")
        with engine.outputs.register(_HttpOutput(url)):
            yield
    finally:
        server.close()
        with anyio.CancelScope(shield=True):
            await _close(runner, streams, connections)
        worker.stop()


async def _bind(settings: HttpSettings) -> socket.socket:
    host, port = settings.address
    loop = asyncio.get_running_loop()
    try:
        # Use one socket: with several, port 0 would give each a different port.
        name = "127.0.0.1" if host == "localhost" else host
        family, *_, address = (await loop.getaddrinfo(name, port, type=socket.SOCK_STREAM))[0]
        return socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except socket.gaierror as error:
        cause = error.strerror
    except OSError as error:
        cause = os.strerror(error.errno or 0)
    except ValueError:
        cause = "this machine has no IPv6"
    raise ReaderdError(f"cannot serve HTTP on {settings.listen}: {cause}; change http.listen")


def _url(server: asyncio.Server) -> str:
    host, port = server.sockets[0].getsockname()[:2]
    if ip_address(host).is_unspecified:
        host = "127.0.0.1"
    return f"http://{join_authority(host, port)}/"


async def _close(
    runner: web.AppRunner, streams: Streams, connections: Collection[Connection]
) -> None:
    """Gives the responses under way CLOSE_TIMEOUT to finish, and closes every connection."""
    with anyio.move_on_after(CLOSE_TIMEOUT):
        await streams.finish()
        while any(connection.responding for connection in connections):
            await asyncio.sleep(0.005)
    for connection in list(connections):
        connection.transport.abort()
    await runner.cleanup()
