"""Events and traffic from the daemon."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.api.traffic import Traffic, TrafficStream
from readerd.client import channel
from readerd.client.channel import Channel, parsing_reply
from readerd.client.connections import Connections
from readerd.clock import uptime
from readerd.errors import BusyError, DaemonError
from readerd.events import Event, parse_event
from readerd.rpc.faults import error_from

FIRST_RETRY = 0.05
MAX_RETRY = 0.5
MAX_UNSTORED = 100_000

_log = logging.getLogger("readerd")


class _Stream:
    """The notifications that follow one request, on a connection of their own."""

    def __init__(self, connections: Connections) -> None:
        self._connections = connections
        self._channel: Channel | None = None
        self._closed = False

    @property
    def _is_closed(self) -> bool:
        return self._closed or self._connections.closed

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    def _disconnect(self) -> None:
        if self._channel:
            self._channel.close()
        self._channel = None

    async def _request(self, method: str, params: dict[str, Any]) -> Any:
        self._channel = connection = await self._connections.dedicated()
        try:
            connection.send(method, params, 1)
            async with asyncio.timeout(channel.SILENCE_TIMEOUT):
                answer = await connection.receive()
            if answer is None or self._is_closed:
                raise DaemonError("the daemon went away")
            with parsing_reply():
                if "error" in answer:
                    raise error_from(answer["error"])
                return answer["result"]
        except BaseException as error:
            self._disconnect()
            if isinstance(error, TimeoutError):
                raise DaemonError(
                    f"the daemon was silent for {channel.SILENCE_TIMEOUT:g} s"
                ) from None
            raise

    async def _notification(self) -> tuple[str, dict[str, Any]] | None:
        """Returns the next one, or None if the connection is lost. Raises the daemon's error."""
        message = await self._channel.receive() if self._channel else None
        if message is None:
            return None
        with parsing_reply():
            method, params = message["method"], message["params"]
            if method == "ended" and "error" in params:
                self.close()
                raise error_from(params["error"])
        return method, params


class RemoteTraffic(_Stream, TrafficStream):
    """A traffic capture in the daemon. It ends when the reader or the daemon stops."""

    async def open(self, reader: str) -> None:
        """Starts the capture. Raises DaemonError, or the daemon's error."""
        result = await self._request("traffic", {"reader": reader})
        with parsing_reply():
            self.settings = dict(result["settings"])

    async def __anext__(self) -> Traffic:
        while not self._is_closed:
            match await self._notification():
                case "traffic", params:
                    with parsing_reply():
                        return Traffic.model_validate(params["traffic"])
                case "ended", _:
                    self.close()
                case None if not self._is_closed:
                    self.close()
                    raise DaemonError("the daemon went away")
        raise StopAsyncIteration


class RemoteSubscription(_Stream, Subscription):
    """A subscription that survives restarts: it reconnects and resumes from its cursor."""

    def __init__(self, connections: Connections, wanted: Filter) -> None:
        super().__init__(connections)
        self._wanted = wanted
        self._cursor = wanted.since
        self._unstored: dict[str, None] = {}
        """The ids of events delivered without a seq, to skip them if a replay repeats them."""
        self._iterating = asyncio.Lock()
        self._retry = self._retry_at = 0.0

    async def open(self) -> None:
        """Subscribes from the current cursor. Raises DaemonError, or the daemon's error."""
        params = self._wanted.model_dump(mode="json") | {"since": self._cursor}
        result = await self._request("subscribe", params)
        with parsing_reply():
            self._cursor = result["cursor"]

    async def __anext__(self) -> Event:
        async with self._iterating:
            while not self._is_closed:
                if self._channel is None:
                    await self._reconnect()
                    continue
                match await self._notification():
                    case "event", params:
                        with parsing_reply():
                            if event := self._accept_event(params):
                                return event
                    case "ended", params:
                        self._cursor = params.get("cursor", self._cursor)
                        self._on_disconnect()
                    case None:
                        self._on_disconnect()
        raise StopAsyncIteration

    def _accept_event(self, params: dict[str, Any]) -> Event | None:
        self._cursor = params["cursor"]
        event = parse_event(params["event"])
        if event is None or event.id in self._unstored:
            return None
        if "expires" in params and uptime() > params["expires"]:
            return None
        if event.seq is None and event.kind != "present":
            self._unstored[event.id] = None
            if len(self._unstored) > MAX_UNSTORED:
                del self._unstored[next(iter(self._unstored))]
        return event

    def _on_disconnect(self) -> None:
        self._disconnect()
        self._retry = FIRST_RETRY
        if not self._is_closed:
            _log.warning("readerd: lost the daemon at %s; waiting for it", self._connections.path)

    async def _reconnect(self) -> None:
        # Store when the next attempt is due. A caller that polls with a short timeout cancels this
        # sleep, and would otherwise never reach the attempt.
        await asyncio.sleep(self._retry_at - uptime())
        self._retry_at, self._retry = uptime() + self._retry, min(2 * self._retry, MAX_RETRY)
        with suppress(DaemonError, BusyError):
            await self.open()
