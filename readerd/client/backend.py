"""The hub's backend for `readerd.connect`."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import fields
from typing import Any

from pydantic import ValidationError

from readerd.api.card import Progress, Session
from readerd.api.hub import Backend, Subscription
from readerd.api.operations import Operation
from readerd.api.queries import Filter, HistoryPage, HistoryQuery, TransactionRequest
from readerd.api.status import HubStatus
from readerd.api.traffic import TrafficStream
from readerd.client.channel import parsing_reply
from readerd.client.connections import Connections
from readerd.client.requests import Requests
from readerd.client.streams import RemoteSubscription, RemoteTraffic
from readerd.command import CommandInfo, R
from readerd.errors import ConfigError, DaemonError, UsageError
from readerd.events import Signal, Tag, parse_event
from readerd.rpc.framing import mark_bytes


class RemoteBackend(Backend):
    """Sends each of a hub's calls to the daemon as a JSON-RPC request."""

    def __init__(self, connections: Connections) -> None:
        self._connections = connections

    @asynccontextmanager
    async def subscribe(self, wanted: Filter) -> AsyncIterator[Subscription]:
        with closing(RemoteSubscription(self._connections, wanted)) as events:
            await events.open()
            yield events

    @asynccontextmanager
    async def traffic(self, reader: str) -> AsyncIterator[TrafficStream]:
        with closing(RemoteTraffic(self._connections)) as traffic:
            await traffic.open(reader)
            yield traffic

    async def history(self, query: HistoryQuery) -> HistoryPage:
        page = await self._request("history", query.model_dump(mode="json", exclude_defaults=True))
        with parsing_reply():
            events = [event for data in page["events"] if (event := parse_event(data))]
            return HistoryPage(events=events, next=page["next"])

    async def status(self) -> HubStatus:
        status = await self._request("status", {})
        with parsing_reply():
            return HubStatus.model_validate(status)

    async def commands(self, reader: str) -> list[CommandInfo]:
        commands = await self._request("commands", {"reader": reader})
        with parsing_reply():
            return [CommandInfo.model_validate(command) for command in commands]

    async def call(
        self, reader: str, command: str, parameters: Mapping[str, Any], force: bool
    ) -> Any:
        requests = await self._connections.shared()
        return await _call(requests, command, parameters, reader=reader, force=force)

    async def signal(self, reader: str, meaning: Signal) -> None:
        await self._request("signal", {"reader": reader, "signal": meaning})

    @asynccontextmanager
    async def transaction(self, reader: str, request: TransactionRequest) -> AsyncIterator[Session]:
        requests = await self._connections.shared()
        opened = await requests.request(
            "transaction",
            # Leave out the defaults: an older daemon refuses parameters that it does not know.
            {"reader": reader, **request.model_dump(mode="json", exclude_defaults=True)},
            undo=lambda late: requests.notify("end", {"transaction": late["transaction"]}),
        )
        with parsing_reply():
            session = _Session(requests, reader, opened)
        try:
            yield session
        finally:
            await session.end()

    async def _request(self, method: str, params: dict[str, Any]) -> Any:
        return await (await self._connections.shared()).request(method, params)


class _Session(Session):
    """A transaction in the daemon. It ends with its connection."""

    def __init__(self, requests: Requests, reader: str, opened: Mapping[str, Any]) -> None:
        self.tag = Tag(**{field.name: opened["tag"][field.name] for field in fields(Tag)})
        self._requests = requests
        self._reader = reader
        self._handle = {"transaction": opened["transaction"]}

    async def perform(self, operation: Operation[R], progress: Progress | None = None) -> R:
        self._require_open()
        params = operation.model_dump(mode="json") | self._handle
        result = await self._requests.request(
            f"card.{operation.NAME}", params | {"progress": progress is not None}, progress=progress
        )
        with parsing_reply():
            return operation.result_adapter().validate_python(result)

    async def call(self, command: str, parameters: Mapping[str, Any], force: bool) -> Any:
        self._require_open()
        where = {"reader": self._reader, **self._handle}
        return await _call(self._requests, command, parameters, force=force, **where)

    async def end(self) -> None:
        self.closed = True
        # A lost connection has ended it too. If this is cancelled, the daemon still ends it.
        with suppress(DaemonError):
            await self._requests.request("end", self._handle)

    def _require_open(self) -> None:
        if self.closed:
            raise UsageError("the transaction is over", outcome="not_written")


async def _call(
    requests: Requests, command: str, parameters: Mapping[str, Any], **more: Any
) -> Any:
    params = {"command": command, "parameters": mark_bytes(parameters), **more}
    result = await requests.request("call", params)
    with parsing_reply():
        driver, value = result["driver"], result["value"]
    return None if value is None else await asyncio.to_thread(_typed, driver, command, value)


def _typed(driver: str, name: str, value: Any) -> Any:
    """Converts the result to its declared type. It stays JSON if the driver is not installed."""
    from readerd.drivers.registry import load_family

    with suppress(ConfigError, ValidationError):
        for command in load_family(driver).commands:
            if name == command.NAME:
                return command.result_adapter().validate_python(value)
    return value
