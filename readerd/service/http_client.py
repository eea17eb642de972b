"""Sends the HTTP requests of webhooks and switches. It needs the extra `http`."""

import asyncio
import os
import socket
import ssl
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from http import HTTPStatus
from pathlib import Path
from typing import Self

import aiohttp
import anyio
from aiohttp.abc import AbstractResolver, ResolveResult
from pydantic import SecretStr

from readerd.config.http_request import Url
from readerd.errors import LinkError
from readerd.links.tcp_line import discard_unsent_on_close
from readerd.worker import run_alone

MAX_REPLY = 65536
KEEP_ALIVE = 2.0
"""Shorter than servers keep an idle connection, so that none is used just as it is closed."""

_sockets: ContextVar[list[socket.socket]] = ContextVar("sockets")


class HttpError(LinkError):
    """A request got no reply. The message shows no part of the URL, and no header."""


@dataclass(frozen=True)
class Reply:
    """A server's status and headers. Its text form is such as "HTTP 404 Not Found"."""

    status: int
    headers: Mapping[str, str]
    """Names ignore letter case."""

    @property
    def ok(self) -> bool:
        """Whether the status is 2xx."""
        return 200 <= self.status < 300

    def __str__(self) -> str:
        # Use the standard phrase: the server's own could repeat a secret from the request.
        phrase = next((f" {known.phrase}" for known in HTTPStatus if known == self.status), "")
        hint = "; redirects are not followed" if 300 <= self.status < 400 else ""
        return f"HTTP {self.status}{phrase}{hint}"


class HttpClient:
    """The connections of one webhook or switch. Use it with `async with`.

    It always verifies TLS, follows no redirect, keeps no cookie and uses no proxy.
    """

    def __init__(self, *, ca_file: Path | None = None, keep_alive: bool = False) -> None:
        """`ca_file` replaces the system's certificates. `keep_alive` reuses connections.

        Without `keep_alive`, a request that times out or is cancelled cannot go out later.
        """
        self._ca_file = ca_file
        self._keep_alive = keep_alive
        self._tls: ssl.SSLContext | None = None

    async def __aenter__(self) -> Self:
        connector = (
            aiohttp.TCPConnector(resolver=_Resolver(), keepalive_timeout=KEEP_ALIVE)
            if self._keep_alive
            else aiohttp.TCPConnector(resolver=_Resolver(), force_close=True, socket_factory=_open)
        )
        self._session = aiohttp.ClientSession(
            connector=connector,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
            headers={"User-Agent": "readerd", "Accept-Encoding": "identity"},
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        with anyio.move_on_after(0.2, shield=True):
            await self._session.close()

    async def request(
        self,
        method: str,
        url: Url,
        *,
        timeout: float,
        headers: Mapping[str, str | SecretStr] | None = None,
        body: bytes | None = None,
    ) -> Reply:
        """Returns the reply, whatever its status. Raises HttpError if none comes in `timeout`."""
        plain = {
            name: value if isinstance(value, str) else value.get_secret_value()
            for name, value in (headers or {}).items()
        }
        if url.authorization:
            plain["Authorization"] = url.authorization
        reply = None
        sockets: list[socket.socket] = []
        _sockets.set(sockets)
        try:
            async with (
                asyncio.timeout(timeout),
                self._session.request(
                    method,
                    url.origin + url.target,
                    headers=plain,
                    data=body,
                    allow_redirects=False,
                    ssl=await self._tls_context() if url.tls else True,
                ) as response,
            ):
                reply = Reply(response.status, response.headers)
                if self._keep_alive:
                    await _discard_body(response)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            if self._ca_file and isinstance(error, aiohttp.ClientConnectorCertificateError):
                self._tls = None  # read the file again, since it may be corrected meanwhile
            # The status is the answer, even if the body behind it is cut off.
            if reply is None:
                raise HttpError(_cause(error, timeout)) from None
        finally:
            for sock in sockets:
                with sock:
                    if reply is None:
                        # Discard unsent bytes. Otherwise the kernel would go on sending them,
                        # and an "on" could open a door when the network is back.
                        discard_unsent_on_close(sock)
        return reply

    async def _tls_context(self) -> ssl.SSLContext:
        if self._tls is None:
            # Loading the system's certificates would stall the event loop.
            load = partial(_load_certificates, self._ca_file) if self._ca_file else _system_tls
            try:
                self._tls = await run_alone("certificates", load)
            except OSError:
                raise HttpError(f"cannot read the certificates in {self._ca_file}") from None
        return self._tls


def _open(address: aiohttp.AddrInfoType) -> socket.socket:
    """Makes a socket for aiohttp, and keeps a duplicate, so that `request` decides how it ends."""
    sock = socket.socket(*address[:3])
    _sockets.get().append(sock.dup())
    return sock


def _load_certificates(ca_file: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=ca_file)
    # Python 3.13 turns this on, and then refuses a private CA that lacks optional extensions.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


_system_tls = cache(partial(_load_certificates, None))


async def _discard_body(response: aiohttp.ClientResponse) -> None:
    """Reads a short body to its end. After a longer one, the connection is not used again."""
    size = 0
    while size <= MAX_REPLY and (chunk := await response.content.readany()):
        size += len(chunk)


def _cause(error: Exception, timeout: float) -> str:
    """Words an error. aiohttp's own messages may contain the URL."""
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        detail = getattr(error.certificate_error, "verify_message", "it is invalid")
        return f"the server's certificate is not trusted: {detail}"
    if isinstance(error, aiohttp.ClientConnectorError):
        error = error.os_error
    match error:
        case TimeoutError():
            return f"no reply within {timeout:g} s"
        case ssl.SSLError():
            return "the TLS handshake failed; check that the server uses https on this port"
        case socket.gaierror():
            return f"cannot look up the host: {error.strerror}"
        case aiohttp.ClientResponseError():
            return "the reply is not valid HTTP"
        case OSError(errno=int(number)):
            return os.strerror(number).lower()
        case ValueError():
            return "the URL or a header cannot be sent"
    return "the server closed the connection without a reply"


class _Resolver(AbstractResolver):
    """Looks up each name in a thread of its own.

    In asyncio's pool, a silent name server would delay other requests, and the daemon's exit.
    """

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        look_up = partial(socket.getaddrinfo, host, port, family, socket.SOCK_STREAM)
        return [
            ResolveResult(
                hostname=host,
                host=str(address[0]),
                port=port,
                family=found,
                proto=protocol,
                flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
            )
            for found, _, protocol, _, address in await run_alone("lookup", look_up)
        ]

    async def close(self) -> None:
        pass
