"""Raw TCP to a serial-to-Ethernet converter or a Modbus device."""

import asyncio
import os
import re
import socket
import struct
from functools import partial
from ipaddress import ip_address
from typing import Any, Self

import anyio

from readerd.errors import OfflineError
from readerd.links import telnet
from readerd.links.address import host_and_port
from readerd.links.line import Line, Receiver
from readerd.worker import run_alone

CONNECT_TIMEOUT = 3.0
# By default, the system's resolver waits 5 s for each of up to three name servers, twice.
LOOKUP_TIMEOUT = 30.0
# A converter that cannot serve a connection closes it within this time.
REJECTION_WINDOW = 0.5
# The longest wait for the rest of what may be a Telnet greeting.
GREETING_TIMEOUT = 0.3
# A converter's own message, such as ser2net's "Port already in use": three or more words.
_MESSAGE = re.compile(rb"\s{0,4}([A-Za-z']{1,20} [A-Za-z']{1,20} [A-Za-z][ -~]{0,100})\s{0,4}")
# With these, a peer that vanished is noticed after about 10 s, even if nothing is sent to it.
_TCP_OPTIONS = {
    "TCP_NODELAY": 1,
    "TCP_KEEPIDLE": 4,
    "TCP_KEEPINTVL": 2,
    "TCP_KEEPCNT": 3,
    "TCP_USER_TIMEOUT": 10_000,
}


def describe(error: BaseException) -> str:
    """Returns a short description of a network error, for the user."""
    if isinstance(error, socket.gaierror):
        is_temporary = error.errno == socket.EAI_AGAIN
        return "the name server (DNS) does not answer" if is_temporary else "unknown host"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno).lower()
    return "no answer" if isinstance(error, TimeoutError) else str(error)


def discard_unsent_on_close(sock: socket.socket) -> None:
    """Makes `close` reset the connection. Otherwise the kernel could send the rest much later."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


async def connect(host: str, port: int) -> socket.socket:
    """Returns a connected, non-blocking socket with keepalive on. Raises OSError."""
    failure = OSError("the host has no address")
    for family, kind, protocol, _, address in await _resolve(host, port):
        try:
            return await _connect_to(socket.socket(family, kind, protocol), address)
        except OSError as error:
            failure = error
    raise failure


async def _resolve(host: str, port: int) -> list[Any]:
    """Returns the host's addresses, as `getaddrinfo` does. Raises socket.gaierror."""
    look_up = partial(socket.getaddrinfo, host, port, type=socket.SOCK_STREAM)
    try:
        ip_address(host)
    except ValueError:
        # Use a thread of its own. In a pool, a silent name server would delay other ports.
        with anyio.move_on_after(LOOKUP_TIMEOUT):
            return await run_alone("lookup", look_up)
        raise socket.gaierror(socket.EAI_AGAIN, "the name lookup timed out") from None
    return look_up(flags=socket.AI_NUMERICHOST)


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
    """A TCP connection that carries a reader's bytes unchanged."""

    _transport: asyncio.Transport

    def __init__(self, url: str, baud: int, receiver: Receiver) -> None:
        self._url = url
        self._receiver = receiver
        self.baud = baud
        self._loop = asyncio.get_running_loop()
        self._first_bytes: bytes | None = b""
        """Held back until `open` has returned and they cannot be a greeting. Then None."""
        self._is_opening = True
        self._is_telnet = False
        self._greeting_timer: asyncio.TimerHandle | None = None
        self._has_traffic_or_ended = asyncio.Event()
        self._cause: str | None = None
        """Why the connection ended."""

    @classmethod
    async def open(
        cls, url: str, baud: int, receiver: Receiver, *, listen_only: bool = False
    ) -> Self:
        """Connects. `receiver` gets every byte, but none before this returns.

        With `listen_only`, no reply will show that the connection works. So this waits for the
        first bytes, or up to `REJECTION_WINDOW`, to see whether the converter closes it.
        Raises OfflineError.
        """
        line = cls(url, baud, receiver)
        try:
            sock = await connect(*host_and_port(url))
            line._transport, _ = await line._loop.create_connection(lambda: line, sock=sock)
        except OSError as error:
            raise OfflineError(f"{url}: {describe(error)}") from error
        if listen_only:
            try:
                await line._check_not_rejected()
            except BaseException:
                await line.close()
                raise
        line._loop.call_soon(line._start_receiving)
        return line

    def data_received(self, data: bytes) -> None:
        if self._first_bytes is None:
            self._receiver.data_received(data)
            return
        self._first_bytes += data
        if telnet.is_greeting(self._first_bytes):
            self._first_bytes, self._is_telnet = b"", True
            self._transport.abort()
        elif self._is_opening:
            if self._holds_traffic():
                self._has_traffic_or_ended.set()
        else:
            self._release_unless_greeting()

    def connection_lost(self, exc: Exception | None) -> None:
        cause = describe(exc) if exc else "the peer closed the connection"
        self._cause = f"{self._url}: {telnet.ADVICE if self._is_telnet else cause}"
        self._has_traffic_or_ended.set()
        if not self._is_opening:
            self._report_loss(self._cause)

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    async def set_baud(self, baud: int) -> None:
        """Only changes how timeouts are computed. The real speed is set in the converter."""
        self.baud = baud

    async def close(self) -> None:
        self._first_bytes = None
        self._transport.abort()

    async def _check_not_rejected(self) -> None:
        with anyio.move_on_after(REJECTION_WINDOW):
            await self._has_traffic_or_ended.wait()
        if self._is_telnet:
            raise OfflineError(f"{self._url}: {telnet.ADVICE}")
        # A converter that sent a stored read and then closed has not rejected us.
        if self._cause and not self._holds_traffic():
            message = _MESSAGE.fullmatch(self._first_bytes or b"")
            hint = f'it says "{message[1].decode()}"' if message else "is another client connected?"
            raise OfflineError(
                f"{self._url}: the converter accepts the connection and closes it at once; {hint}"
            )

    def _holds_traffic(self) -> bool:
        """Returns whether the first bytes come from the reader, not from the converter itself."""
        data = self._first_bytes or b""
        return not (telnet.may_become_greeting(data) or _MESSAGE.fullmatch(data))

    def _start_receiving(self) -> None:
        self._is_opening = False
        if self._cause:
            self._report_loss(self._cause)
        elif self._first_bytes:
            self._release_unless_greeting()

    def _release_unless_greeting(self) -> None:
        if not telnet.may_become_greeting(self._first_bytes or b""):
            self._release()
        elif self._greeting_timer is None:
            self._greeting_timer = self._loop.call_later(GREETING_TIMEOUT, self._release)

    def _release(self) -> None:
        data, self._first_bytes = self._first_bytes, None
        if data:
            self._receiver.data_received(data)

    def _report_loss(self, cause: str) -> None:
        self._release()
        self._receiver.line_lost(cause)
