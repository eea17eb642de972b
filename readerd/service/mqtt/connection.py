"""One connection to the broker, with a bound on every wait.

aiomqtt's own way in and out does not do for a daemon: it connects in a thread that the process
must wait for at exit, leaves the socket open when a login times out, and on a dead line leaves
unsent messages to the kernel, which may deliver them minutes later. So this module opens and
closes the socket itself, and is the only one that touches aiomqtt's and paho's inner parts.
"""

import asyncio
import logging
import os
import secrets
import socket
import ssl
import struct
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from math import inf
from typing import Any, NoReturn

import aiomqtt

from readerd.config.mqtt import MqttSettings
from readerd.worker import Worker

CONNECT_TIMEOUT = 8.0
ACK_TIMEOUT = 10.0
UNSENT_TIMEOUT = 5.0
KEEPALIVE = 15

_LOGIN_REFUSALS = ("Not authorized", "Bad user name or password")
_silent = logging.Logger("mqtt", logging.CRITICAL)


class BrokerError(Exception):
    """The message is the cause, for the log."""


class Connection(aiomqtt.Client):
    def __init__(self, settings: MqttSettings, client_id: str, will: aiomqtt.Will | None) -> None:
        username, password = settings.login()
        super().__init__(
            settings.url.host,
            settings.url.port,
            username=username,
            password=password,
            identifier=client_id,
            will=will,
            keepalive=KEEPALIVE,
            timeout=inf,  # its own timeouts can swallow a cancellation
            max_inflight_messages=0,  # the callers keep their own windows
            max_queued_incoming_messages=16,
            logger=_silent,
        )
        self._settings = settings
        self._socket_closed: asyncio.Future[None] = self._loop.create_future()
        self._worker = Worker("mqtt-connect")

    async def open(self) -> None:
        paho = self._client
        # While another thread has the socket, the event loop must not hear of it.
        paho.on_socket_open = paho.on_socket_close = paho.on_socket_unregister_write = None
        paho.on_socket_register_write = lambda *_: None
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT):
                await self._worker.run(self._dial)
                await self._attach()
                endings = [self._connected, self._socket_closed, self._disconnected]
                await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
        except (OSError, ValueError) as error:
            raise BrokerError(_explain(error, self._settings.url.tls)) from None
        if not self._connected.done():
            wish = "a client certificate" if self._settings.url.tls else "TLS (mqtts://)"
            raise BrokerError(f"the broker hung up before the login; does it want {wish}?")
        if isinstance(refusal := self._connected.exception(), aiomqtt.MqttCodeError):
            if str(refusal.rc) in _LOGIN_REFUSALS:
                raise BrokerError("the broker refused the login; check the username and password")
            raise BrokerError(f"the broker refused the connection: {refusal.rc}")

    async def send(self, topic: str, payload: str, *, qos: int = 1, retain: bool = False) -> None:
        """Returns once the broker has acknowledged it; with QoS 0, once it is written."""
        async with _answer():
            await self.publish(topic, payload, qos, retain)

    async def round_trip(self) -> None:
        """Returns once the broker has shown that it is at work."""
        async with _answer():
            await self.unsubscribe(f"{self._settings.prefix}/nothing")

    async def listen(self, topic: str) -> AsyncIterator[aiomqtt.Message]:
        async with _answer():
            await self.subscribe(topic)
        with suppress(aiomqtt.MqttError):  # `until_lost` tells of that
            async for message in self.messages:
                yield message

    async def until_lost(self) -> NoReturn:
        endings = [self._socket_closed, self._disconnected]
        await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
        raise BrokerError("the connection was lost")

    async def say_goodbye(self) -> None:
        """The broker then drops the last will."""
        self._client.disconnect()
        await asyncio.wait([self._socket_closed], timeout=ACK_TIMEOUT)

    def drop(self) -> None:
        """Closes at once, and discards what is unsent."""
        if self._client.on_socket_close is None:
            self._worker.run(self._client._sock_close)
        elif isinstance(sock := self._client.socket(), socket.socket):
            with suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self._client._sock_close()
        self._worker.stop()
        for outcome in (self._connected, self._disconnected):
            if outcome.done():
                outcome.exception()  # or asyncio logs it

    def _dial(self) -> None:
        if context := self._settings.tls_context():
            self._client.tls_set_context(context)
        self._client_connect()
        if isinstance(sock := self._client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if option := getattr(socket, "TCP_USER_TIMEOUT", None):
                sock.setsockopt(socket.IPPROTO_TCP, option, int(UNSENT_TIMEOUT * 1000))

    async def _attach(self) -> None:
        paho = self._client
        sock: Any = paho.socket()
        paho.on_socket_close = self._on_socket_close
        paho.on_socket_unregister_write = self._on_socket_unregister_write
        paho.on_socket_register_write = self._on_socket_register_write
        self._on_socket_open(paho, None, sock)
        await asyncio.sleep(0)  # it starts reading in the next round
        self._on_socket_register_write(paho, None, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        # aiomqtt puts this off to the next round, when the socket may be closed.
        if not self._socket_closed.done():
            self._loop.add_writer(sock.fileno(), client.loop_write)

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        super()._on_socket_close(client, userdata, sock)
        self._socket_closed.set_result(None)


@asynccontextmanager
async def _answer() -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(ACK_TIMEOUT):
            yield
    except TimeoutError:
        raise BrokerError("the broker stopped answering") from None
    except aiomqtt.MqttError:
        raise BrokerError("the connection was lost") from None


def _explain(error: OSError | ValueError, tls: bool) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"the broker's certificate is not trusted: {error.verify_message}"
        case ssl.SSLError() | ConnectionResetError() if tls:
            cause = getattr(error, "reason", None) or "cut off"
            return f"the TLS handshake failed ({cause}); is this a TLS port?"
        case TimeoutError():
            return "the broker does not answer"
        case socket.gaierror():
            return f"cannot look up the broker's name: {error.strerror}"
        case OSError(errno=int(number)):
            return f"cannot connect: {os.strerror(number)}"
    return str(error)


@asynccontextmanager
async def connected(
    settings: MqttSettings, client_id: str, will: aiomqtt.Will | None = None
) -> AsyncIterator[Connection]:
    connection = Connection(settings, client_id, will)
    try:
        await connection.open()
        yield connection
    finally:
        connection.drop()


async def check_broker(settings: MqttSettings) -> str | None:
    """Why a login fails, or None. It has a name of its own, so a daemon keeps its session."""
    try:
        async with connected(settings, f"readerdcheck{secrets.token_hex(4)}") as connection:
            await connection.say_goodbye()
    except BrokerError as error:
        return str(error)
    return None
