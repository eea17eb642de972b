"""The socket's methods, and the models of their parameters."""

import asyncio
from collections.abc import AsyncIterator, Callable
from math import inf
from time import monotonic
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, Field, StrictBool, StrictInt, TypeAdapter

from readerd.api.card import Session
from readerd.api.operations import OPERATIONS, Operation
from readerd.api.queries import Filter, HistoryQuery, TransactionRequest
from readerd.api.traffic import Traffic
from readerd.command import Command
from readerd.core.engine import Engine
from readerd.core.journal import JournalSubscription
from readerd.errors import BusyError, UsageError
from readerd.events import Signal, Tag
from readerd.rpc.faults import INVALID_PARAMS, METHOD_NOT_FOUND, ProtocolError
from readerd.rpc.framing import unmark_bytes
from readerd.service.remote_commands import CATCH_UP_TIME
from readerd.service.socket.client_state import HandleTable
from readerd.service.socket.peer import Peer
from readerd.service.socket.requests import Id, Request
from readerd.service.socket.streams import send_events, send_traffic
from readerd.values import Input, suggestion

MAX_SUBSCRIPTIONS = 16
MAX_TRANSACTIONS = 512
ALWAYS_ACCEPTED = frozenset({"cancel", "end", "unsubscribe"})
LARGE_ANSWERS = frozenset({"status", "history", "commands"})

P = TypeVar("P", bound=Input)
_TAG = TypeAdapter(Tag)


class _Ping(Input):
    """`ping` takes no parameters."""


class _Status(Input):
    """`status` takes no parameters."""


class _Commands(Input):
    reader: str


class _Traffic(Input):
    reader: str


class _Signal(Input):
    reader: str
    signal: Signal


class _Pulse(Input):
    switch: str


class _Skip(Input):
    webhook: str


def _unmark_each(parameters: dict[str, Any]) -> dict[str, Any]:
    """Decodes each value separately, because a command's only parameter may be named `bytes`."""
    return {name: unmark_bytes(value) for name, value in parameters.items()}


class _Call(Input):
    reader: str
    command: str
    parameters: Annotated[dict[str, Any], AfterValidator(_unmark_each)] = Field(
        default_factory=dict, repr=False
    )
    force: StrictBool = False
    transaction: StrictInt | None = None


class _Transaction(TransactionRequest):
    reader: str


class _End(Input):
    transaction: StrictInt


class _OnCard(Input):
    transaction: StrictInt
    progress: StrictBool = False


class _Unsubscribe(Input):
    subscription: StrictInt


class _Cancel(Input):
    id: Id


PARAMS: dict[str, type[Input]] = {
    "ping": _Ping,
    "status": _Status,
    "history": HistoryQuery,
    "commands": _Commands,
    "call": _Call,
    "signal": _Signal,
    "pulse": _Pulse,
    "skip": _Skip,
    "subscribe": Filter,
    "traffic": _Traffic,
    "unsubscribe": _Unsubscribe,
    "transaction": _Transaction,
    "end": _End,
    "cancel": _Cancel,
    **{f"card.{name}": operation for name, operation in OPERATIONS.items()},
}


class Methods:
    """Runs one client's requests on the engine, and keeps its subscriptions and transactions."""

    def __init__(
        self, engine: Engine, peer: Peer, cancel: Callable[[Id], None], has_waited: bool
    ) -> None:
        self._engine = engine
        self._peer = peer
        self._cancel = cancel
        self._refuse_pulses_until = monotonic() + CATCH_UP_TIME if has_waited else -inf
        self._subscriptions = HandleTable[Any]("subscription", MAX_SUBSCRIPTIONS)
        self._transactions = HandleTable[Session]("transaction", MAX_TRANSACTIONS)

    @property
    def handle_tasks(self) -> list[asyncio.Task[None]]:
        """The tasks of the open subscriptions and transactions."""
        kinds = (self._subscriptions, self._transactions)
        return [handle.task for kind in kinds for handle in kind.open.values()]

    def end_transactions(self) -> None:
        """Ends the client's transactions, without waiting."""
        for handle in self._transactions.open.values():
            handle.release()

    async def perform(self, request: Request, answered: asyncio.Event) -> Any:
        """Runs a request, and returns its result as JSON data.

        A subscription sends nothing until `answered` is set. Raises ProtocolError or ReaderdError.
        """
        model = PARAMS.get(request.method)
        if model is None:
            name = request.method[:64]
            message = f"there is no method {name!r}; {suggestion(name, PARAMS)}"
            raise ProtocolError(METHOD_NOT_FOUND, message)
        values = request.params or {}
        if not isinstance(values, dict):
            raise ProtocolError(INVALID_PARAMS, "params: should be an object, with names")
        if issubclass(model, Operation):
            where = {name: values.pop(name) for name in _OnCard.model_fields if name in values}
            return await self._on_card(
                request.id, _checked(_OnCard, where), _checked(model, values)
            )
        return await self._dispatch(_checked(model, values), answered)

    async def _dispatch(self, params: Input, answered: asyncio.Event) -> Any:
        engine = self._engine
        match params:
            case _Status():
                return (await engine.status()).model_dump(mode="json")
            case HistoryQuery():
                return (await engine.history(params)).model_dump(mode="json")
            case _Commands(reader=reader):
                return [info.model_dump(mode="json") for info in await engine.commands(reader)]
            case _Call():
                return await self._call(params)
            case _Signal(reader=reader, signal=meaning):
                await engine.signal(reader, meaning)
            case _Pulse(switch=name):
                if monotonic() < self._refuse_pulses_until:
                    raise BusyError("the command waited for the daemon to start; send it again")
                await engine.outputs.find("switch", name).pulse("socket")
            case _Skip(webhook=name):
                skipped = await engine.outputs.find("webhook", name).skip()
                return {"event": skipped.model_dump(mode="json")}
            case Filter():
                return await self._subscribe(params, answered)
            case _Traffic(reader=reader):
                return await self._traffic(reader, answered)
            case _Transaction():
                return await self._transaction(params)
            case _Unsubscribe(subscription=number):
                await self._subscriptions[number].close()
            case _End(transaction=number):
                await self._transactions[number].close()
            case _Cancel(id=id):
                self._cancel(id)
        return None

    async def _subscribe(self, wanted: Filter, answered: asyncio.Event) -> dict[str, Any]:
        async def send(number: int, events: JournalSubscription) -> None:
            await answered.wait()
            await send_events(self._peer, number, events)

        number, events = await self._subscriptions.add(lambda: self._engine.subscribe(wanted), send)
        return {"subscription": number, "cursor": events.since}

    async def _traffic(self, reader: str, answered: asyncio.Event) -> dict[str, Any]:
        async def send(number: int, traffic: AsyncIterator[Traffic]) -> None:
            await answered.wait()
            await send_traffic(self._peer, number, traffic)

        number, capture = await self._subscriptions.add(lambda: self._engine.traffic(reader), send)
        return {"subscription": number, "settings": capture.settings}

    async def _transaction(self, params: _Transaction) -> dict[str, Any]:
        number, session = await self._transactions.add(
            lambda: self._engine.transaction(params.reader, params), reader=params.reader
        )
        return {"transaction": number, "tag": _TAG.dump_python(session.tag, mode="json")}

    async def _on_card(self, id: Id, where: _OnCard, operation: Operation[Any]) -> Any:
        def progress(done: int, total: int) -> None:
            if done == total or not self._peer.is_behind:
                self._peer.notify("progress", id=id, done=done, total=total)

        async with self._transactions[where.transaction].use() as session:
            result = await session.perform(operation, progress if where.progress else None)
        return operation.result_adapter().dump_python(result, mode="json")

    async def _call(self, call: _Call) -> dict[str, Any]:
        commands = self._engine.command_classes(call.reader)
        driver = self._engine.reader_status(call.reader).driver
        if call.transaction is None:
            value = await self._engine.call(call.reader, call.command, call.parameters, call.force)
        else:
            handle = self._transactions[call.transaction]
            if handle.reader != call.reader:
                raise UsageError(f"transaction {handle.number} is on {handle.reader!r}")
            async with handle.use() as session:
                value = await session.call(call.command, call.parameters, call.force)
        known = {command.NAME: command for command in commands}
        adapter = known.get(call.command, Command).result_adapter()
        return {"driver": driver, "value": adapter.dump_python(value, mode="json")}


def _checked(model: type[P], values: dict[str, Any]) -> P:
    try:
        return model.checked(values)
    except UsageError as error:
        raise ProtocolError(INVALID_PARAMS, str(error)) from None
