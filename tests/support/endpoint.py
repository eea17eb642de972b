"""An HTTP server on loopback, in the place of a webhook's receiver or a relay."""

import json
import ssl
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiohttp import web

from tests.support.waiting import until


@dataclass
class Received:
    method: str
    target: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Endpoint:
    """Records each request. `answer` is a status, or an async function that returns a response."""

    def __init__(self):
        self.url = ""
        self.requests = []
        self.answer = 204

    async def received(self, count):
        await until(lambda: len(self.requests) >= count)
        return self.requests

    async def handle(self, request):
        headers = {name.lower(): value for name, value in request.headers.items()}
        received = Received(request.method, request.raw_path, headers, await request.read())
        self.requests.append(received)
        if isinstance(self.answer, int):
            return web.Response(status=self.answer)
        return await self.answer(received)


@asynccontextmanager
async def endpoint(certificates=None, port=0):
    """With `certificates` (see mosquitto.py), it serves HTTPS."""
    peer, context = Endpoint(), None
    if certificates:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        context.load_cert_chain(certificates.server, certificates.key)
    server = web.Server(peer.handle, handler_cancellation=True, access_log=None)
    runner = web.ServerRunner(server, shutdown_timeout=0.05)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=context).start()
        peer.url = f"{'https' if context else 'http'}://127.0.0.1:{runner.addresses[0][1]}"
        yield peer
    finally:
        await runner.cleanup()
