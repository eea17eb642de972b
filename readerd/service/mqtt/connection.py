"""One connection to the broker, with a timeout on every wait.

paho runs on the event loop, through its callbacks for an external loop. Only the name lookup,
the TCP connect and the TLS handshake block, so they run in a thread that cannot delay the exit.
"""

import asyncio
import os
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from typing import Any, NoReturn

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from readerd.config.mqtt import MqttSettings
from readerd.errors import LinkError
from readerd.links.tcp_line import discard_unsent_on_close
from readerd.worker import Worker

LOOKUP_TIMEOUT = 30.0
CONNECT_TIMEOUT = 8.0
ACK_TIMEOUT = 10.0
UNSENT_TIMEOUT = 5.0
KEEPALIVE = 15
MAX_INCOMING = 16

_LOGIN_REFUSALS = ("Not authorized", "Bad user name or password")
_MAX_UNACKNOWLEDGED = 65535  # the protocol's own limit
_LOST = "the connection was lost"


class BrokerError(LinkError):
    """Communication with the broker failed. The message is the cause, and holds no secret."""


class RefusedError(BrokerError):
    """The broker was reached, and refused the login or hung up on it."""


class _RejectedError(BrokerError):
    """The broker's ack says that it did not take the message."""


class Connection:
    """One clean session. It never reconnects; `connected` opens and closes it.

    It uses MQTT 3.1.1, or MQTT 5 with the setting `commands`. Only MQTT 5 shows a connected
    subscriber that a message was published with retain.
    """

    def __init__(self, settings: MqttSettings, client_id: str, will: tuple[str, str] | None):
        self._settings = settings
        self._loop = asyncio.get_running_loop()
        self._worker = Worker("mqtt-connect")
        self._fd: int | None = None  # set while the event loop watches the socket
        self._connack: asyncio.Future[ReasonCode] = self._loop.create_future()
        self._closed: asyncio.Future[None] = self._loop.create_future()
        # By message id. A result is the failure, or None for success.
        self._pending: dict[int | None, asyncio.Future[BrokerError | None]] = {}
        self._quota = asyncio.Semaphore(_MAX_UNACKNOWLEDGED)
        self._is_mqtt_5 = settings.commands
        protocol = MQTTProtocolVersion.MQTTv5 if self._is_mqtt_5 else MQTTProtocolVersion.MQTTv311
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, protocol=protocol, reconnect_on_failure=False
        )
        client.connect_timeout = CONNECT_TIMEOUT
        client.username_pw_set(*settings.login())
        client.max_inflight_messages_set(0)  # the callers have their own limits
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect = self._on_connack
        client.on_publish = self._on_puback
        client.on_subscribe = client.on_unsubscribe = lambda _, __, mid, *___: self._complete(mid)
        client.on_socket_register_write = client.on_socket_unregister_write = self._watch_writes
        client.on_socket_close = self._detach

    async def open(self) -> None:
        """Connects and logs in. Raises BrokerError."""
        try:
            # paho limits the connect and the handshake, but not the name lookup before them.
            async with asyncio.timeout(LOOKUP_TIMEOUT + CONNECT_TIMEOUT) as lookup:
                self._fd = await self._worker.run(self._connect)
            async with asyncio.timeout(CONNECT_TIMEOUT):
                self._loop.add_reader(self._fd, self._read)
                self._watch_writes()
                self._keep_alive()
                outcomes: list[asyncio.Future[Any]] = [self._connack, self._closed]
                await asyncio.wait(outcomes, return_when=asyncio.FIRST_COMPLETED)
        except (OSError, ValueError) as error:
            if lookup.expired():
                raise BrokerError("cannot look up the broker's name: it took too long") from None
            raise BrokerError(_explain(error, self._settings.url.tls)) from None
        if not self._connack.done():
            need = "a client certificate" if self._settings.url.tls else "TLS (mqtts://)"
            raise RefusedError(
                f"the broker hung up before the login; does it want {need}, "
                f"{'lack MQTT 5, ' if self._is_mqtt_5 else ''}or forbid retained messages?"
            )
        if str(code := self._connack.result()) in _LOGIN_REFUSALS:
            raise RefusedError(
                "the broker refused the login; check the username, password and client_id"
            )
        if self._is_mqtt_5 and str(code) == "Unsupported protocol version":
            raise RefusedError("the broker lacks MQTT 5, which the setting commands needs")
        if code.is_failure:
            raise RefusedError(f"the broker refused the connection: {code}")

    async def send(self, topic: str, payload: str, *, qos: int = 1, retain: bool = False) -> None:
        """Publishes, and waits for the ack (with QoS 0, for the write). Raises BrokerError."""
        async with self._quota if qos else nullcontext():
            try:
                await self._wait_for_ack(self._client.publish(topic, payload, qos, retain).mid)
            except _RejectedError as error:
                raise BrokerError(f"the broker refused a message to {topic}: {error}") from None

    async def send_now(self, topic: str, payload: str) -> None:
        """Publishes a message that must not arrive late. Raises BrokerError.

        It goes out only after the broker has answered, since a hung one would deliver it when it
        recovers. It has QoS 0, so that the broker does not keep it for a subscriber that is away.
        """
        await self.round_trip()
        try:
            await self.send(topic, payload, qos=0)
            await self.round_trip()
        except asyncio.CancelledError:
            if self._fd is not None:
                self.abort()
            raise

    async def round_trip(self) -> None:
        """Waits until the broker has answered a request. Raises BrokerError."""
        await self._wait_for_ack(self._client.unsubscribe(f"{self._settings.prefix}/nothing")[1])

    async def listen(self, topic: str) -> AsyncIterator[MQTTMessage]:
        """Subscribes, and yields the messages until cancelled. Raises BrokerError.

        Each topic filter can have one listener. Beyond MAX_INCOMING, new messages are dropped.
        """
        queue: asyncio.Queue[MQTTMessage] = asyncio.Queue(MAX_INCOMING)
        self._client.message_callback_add(
            topic, lambda _, __, message: None if queue.full() else queue.put_nowait(message)
        )
        options = SubscribeOptions(retainAsPublished=True) if self._is_mqtt_5 else None
        await self._wait_for_ack(self._client.subscribe(topic, options=options)[1])
        while True:
            yield await queue.get()

    async def until_lost(self) -> NoReturn:
        """Raises BrokerError when the connection ends."""
        await asyncio.wait([self._closed])
        raise BrokerError(_LOST)

    async def disconnect(self) -> None:
        """Ends the session cleanly, so that the broker discards the last will."""
        self._client.disconnect()
        await asyncio.wait([self._closed], timeout=ACK_TIMEOUT)

    def abort(self) -> None:
        """Closes at once. Discards unsent data, which the kernel could deliver minutes later."""
        if self._fd is None:
            self._worker.run(self._reset_socket)  # after `_connect`, which may still be running
        else:
            self._detach()
            self._reset_socket()
        self._worker.stop()

    def _connect(self) -> int:
        if context := self._settings.tls_context():
            self._client.tls_set_context(context)
        self._client.connect(self._settings.url.host, self._settings.url.port, KEEPALIVE)
        sock: Any = self._client.socket()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if option := getattr(socket, "TCP_USER_TIMEOUT", None):
            sock.setsockopt(socket.IPPROTO_TCP, option, int(UNSENT_TIMEOUT * 1000))
        return int(sock.fileno())

    def _reset_socket(self) -> None:
        if isinstance(sock := self._client.socket(), socket.socket):
            with sock, suppress(OSError):
                discard_unsent_on_close(sock)

    def _read(self) -> None:
        try:
            self._client.loop_read()
            # The event loop cannot see data that TLS has already decrypted.
            while isinstance(sock := self._client.socket(), ssl.SSLSocket) and sock.pending():
                self._client.loop_read()
        except Exception:  # paho raises various errors for a malformed packet
            self.abort()

    def _watch_writes(self, *_: object) -> None:
        if self._fd is not None and self._client.want_write():
            self._loop.add_writer(self._fd, self._client.loop_write)
        elif self._fd is not None:
            self._loop.remove_writer(self._fd)

    def _keep_alive(self) -> None:
        if self._fd is not None:
            self._client.loop_misc()
            self._loop.call_later(1, self._keep_alive)

    def _detach(self, *_: object) -> None:
        """Stops watching the socket, which is about to close, and wakes all waiting callers."""
        if self._fd is not None:
            self._loop.remove_reader(self._fd)
            self._loop.remove_writer(self._fd)
            self._fd = None
            self._closed.set_result(None)
            for message_id in list(self._pending):
                self._complete(message_id, BrokerError(_LOST))

    def _on_connack(
        self, _: Client, __: object, flags: object, code: ReasonCode, limits: Properties | None
    ) -> None:
        # An MQTT 5 broker may limit the messages that wait for its ack.
        self._quota = asyncio.Semaphore(getattr(limits, "ReceiveMaximum", _MAX_UNACKNOWLEDGED))
        self._connack.set_result(code)

    def _on_puback(
        self, _: Client, __: object, message_id: int, code: ReasonCode, properties: Properties
    ) -> None:
        self._complete(message_id, _RejectedError(str(code)) if code.is_failure else None)

    def _complete(self, message_id: int | None, failure: BrokerError | None = None) -> None:
        if (outcome := self._pending.pop(message_id, None)) and not outcome.done():
            outcome.set_result(failure)

    async def _wait_for_ack(self, message_id: int | None) -> None:
        if self._fd is None:
            raise BrokerError(_LOST)
        outcome = self._pending[message_id] = self._loop.create_future()
        try:
            async with asyncio.timeout(ACK_TIMEOUT):
                failure = await outcome
        except TimeoutError:
            raise BrokerError("the broker stopped answering") from None
        finally:
            self._pending.pop(message_id, None)
        if failure:
            raise failure


def _explain(error: OSError | ValueError, tls: bool) -> str:
    match error:
        case ssl.SSLCertVerificationError():
            return f"the broker's certificate is not trusted: {error.verify_message}"
        case ssl.SSLError() | ConnectionResetError() if tls:
            cause = getattr(error, "reason", None) or "connection reset"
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
    settings: MqttSettings, client_id: str, will: tuple[str, str] | None = None
) -> AsyncIterator[Connection]:
    """Opens a connection for the block. Raises BrokerError.

    `will` is the topic and payload of a retained last will.
    """
    connection = Connection(settings, client_id, will)
    try:
        await connection.open()
        yield connection
    finally:
        connection.abort()
