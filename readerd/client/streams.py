"""Events and traffic from the daemon."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from readerd.api.hub import Subscription
from readerd.api.queries import Filter
from readerd.api.traffic import Traffic, TrafficStream
from readerd.client import channel
from readerd.client.channel import Channel, understood
from readerd.client.dialer import Dialer
from readerd.errors import BusyError, DaemonError
from readerd.events import Event, parse_event
from readerd.rpc.faults import error_from
from readerd.rpc.framing import uptime

FIRST_RETRY = 0.05
LAST_RETRY = 0.5
MAX_UNSTORED = 100_000

_log = logging.getLogger("readerd")


class _Stream:
    """The notifications that follow one request, on a connection of their own."""

    def __init__(self, dialer: Dialer) -> None:
        self._dialer = dialer
        self._channel: Channel | None = None
        self._closed = False

    @property
    def _is_over(self) -> bool:
        return self._closed or self._dialer.closed

    def close(self) -> None:
        self._closed = True
        self._hang_up()

    def _hang_up(self) -> None:
        if self._channel:
            self._channel.close()
        self._channel = None

    async def _request(self, method: str, params: dict[str, Any]) -> Any:
        self._channel = connection = await self._dialer.own()
        try:
            connection.send(method, params, 1)
            async with asyncio.timeout(channel.SILENCE):
                answer = await connection.receive()
            if answer is None or self._is_over:
                raise DaemonError("the daemon went away")
            with understood():
                if "error" in answer:
                    raise error_from(answer["error"])
                return answer["result"]
        except BaseException as error:
            self._hang_up()
            if isinstance(error, TimeoutError):
                raise DaemonError(f"the daemon said nothing for {channel.SILENCE:g} s") from None
            raise

    async def _notification(self) -> tuple[str, dict[str, Any]] | None:
        """None once the connection is lost. Raises the error that the daemon ends it with."""
        message = await self._channel.receive() if self._channel else None
        if message is None:
            return None
        with understood():
            method, params = message["method"], message["params"]
            if method == "ended" and "error" in params:
                self.close()
                raise error_from(params["error"])
        return method, params


class RemoteTraffic(_Stream, TrafficStream):
    """It ends with the reader, and so with the daemon."""

    async def open(self, reader: str) -> None:
        result = await self._request("traffic", {"reader": reader})
        with understood():
            self.settings = dict(result["settings"])

    async def __anext__(self) -> Traffic:
        while not self._is_over:
            match await self._notification():
                case "traffic", params:
                    with understood():
                        return Traffic.model_validate(params["traffic"])
                case "ended", _:
                    self.close()
                case None if not self._is_over:
                    self.close()
                    raise DaemonError("the daemon went away")
        raise StopAsyncIteration


class RemoteSubscription(_Stream, Subscription):
    """It waits out a restart of the daemon, and goes on from its cursor."""

    def __init__(self, dialer: Dialer, wanted: Filter) -> None:
        super().__init__(dialer)
        self._wanted = wanted
        self._cursor = wanted.since
        self._unstored: dict[str, None] = {}
        """The ids given out without a seq. A late commit brings them again after a restart."""
        self._one_reader = asyncio.Lock()
        self._retry = self._retry_at = 0.0

    async def open(self) -> None:
        params = self._wanted.model_dump(mode="json") | {"since": self._cursor}
        result = await self._request("subscribe", params)
        with understood():
            self._cursor = result["cursor"]

    async def __anext__(self) -> Event:
        async with self._one_reader:
            while not self._is_over:
                if self._channel is None:
                    await self._resume()
                    continue
                match await self._notification():
                    case "event", params:
                        with understood():
                            if event := self._take(params):
                                return event
                    case "ended", params:
                        self._cursor = params.get("cursor", self._cursor)
                        self._lose()
                    case None:
                        self._lose()
        raise StopAsyncIteration

    def _take(self, params: dict[str, Any]) -> Event | None:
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

    def _lose(self) -> None:
        self._hang_up()
        self._retry = FIRST_RETRY
        if not self._is_over:
            _log.warning("readerd: lost the daemon at %s; waiting for it", self._dialer.path)

    async def _resume(self) -> None:
        # The time of the next attempt outlasts a caller that polls with a shorter timeout.
        await asyncio.sleep(self._retry_at - uptime())
        self._retry_at, self._retry = uptime() + self._retry, min(2 * self._retry, LAST_RETRY)
        with suppress(DaemonError, BusyError):
            await self.open()
