"""Raw TCP to a serial-to-Ethernet converter."""

import asyncio
import os
import socket
from functools import partial
from ipaddress import ip_address

import anyio

from readerd.errors import OfflineError
from readerd.links.address import host_and_port
from readerd.links.line import Line, Receiver
from readerd.worker import run_alone

CONNECT_TIMEOUT = 3.0
# A peer that vanished is noticed after about 10 s, also when we only listen.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 4,
    "TCP_KEEPINTVL": 2,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 10_000,
}


def describe(error: BaseException) -> str:
    """A network error in a few words."""
    if isinstance(error, socket.gaierror):
        return "unknown host"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "no answer" if isinstance(error, TimeoutError) else str(error)


async def connect(host: str, port: int) -> socket.socket:
    """A connected socket with keepalive on. Raises OSError."""
    resolve = partial(socket.getaddrinfo, host, port, type=socket.SOCK_STREAM)
    try:
        ip_address(host)
    except ValueError:
        # In a shared pool, a silent name server would hold up other ports, and the exit.
        with anyio.fail_after(CONNECT_TIMEOUT):
            addresses = await run_alone("look-up", resolve)
    else:
        addresses = resolve(flags=socket.AI_NUMERICHOST)
    failure = OSError("the host has no address")
    for family, kind, protocol, _, address in addresses:
        try:
            return await _connect_to(socket.socket(family, kind, protocol), address)
        except OSError as error:
            failure = error
    raise failure


async def _connect_to(sock: socket.socket, address: tuple[object, ...]) -> socket.socket:
    try:
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _TCP_OPTIONS.items():
            if hasattr(socket, name):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        with anyio.fail_after(CONNECT_TIMEOUT):
            await asyncio.get_running_loop().sock_connect(sock, address)
    except BaseException:
        sock.close()
        raise
    return sock


class TcpLine(Line, asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, url: str, baud: int, receiver: Receiver) -> None:
        self._url = url
        self._receiver = receiver
        self.baud = baud

    @classmethod
    async def open(cls, url: str, baud: int, receiver: Receiver) -> "TcpLine":
        line = cls(url, baud, receiver)
        try:
            sock = await connect(*host_and_port(url))
            line._transport, _ = await asyncio.get_running_loop().create_connection(
                lambda: line, sock=sock
            )
        except OSError as error:
            raise OfflineError(f"{url}: {describe(error)}") from error
        return line

    def data_received(self, data: bytes) -> None:
        self._receiver.data_received(data)

    def connection_lost(self, exc: Exception | None) -> None:
        cause = describe(exc) if exc else "the peer closed the connection"
        self._receiver.line_lost(f"{self._url}: {cause}")

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    async def set_baud(self, baud: int) -> None:
        """The converter's speed is set in the converter; only deadlines follow this one."""
        self.baud = baud

    async def close(self) -> None:
        self._transport.abort()
