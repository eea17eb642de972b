"""A hub and its readers, as programs see them."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Any, Self, overload

from readerd.api.card import Card, Session
from readerd.api.queries import Filter, HistoryPage, HistoryQuery, TransactionRequest
from readerd.api.status import HubStatus
from readerd.api.traffic import TrafficStream
from readerd.command import Command, CommandInfo, R
from readerd.errors import UsageError
from readerd.events import Event, Kind

_own_sessions: ContextVar[tuple[tuple["Hub", str, Session], ...]] = ContextVar(
    "readerd_sessions", default=()
)


class Subscription(ABC):
    """Events in order. Iteration ends when the hub has stopped."""

    def __aiter__(self) -> Self:
        return self

    @abstractmethod
    async def __anext__(self) -> Event: ...


class Backend(ABC):
    """Does a hub's work: in this process, or over the socket."""

    @abstractmethod
    def subscribe(self, wanted: Filter) -> AbstractAsyncContextManager[Subscription]: ...

    @abstractmethod
    async def history(self, query: HistoryQuery) -> HistoryPage: ...

    @abstractmethod
    async def status(self) -> HubStatus: ...

    @abstractmethod
    async def commands(self, reader: str) -> list[CommandInfo]: ...

    @abstractmethod
    async def call(
        self, reader: str, command: str, parameters: Mapping[str, Any], force: bool
    ) -> Any: ...

    @abstractmethod
    def traffic(self, reader: str) -> AbstractAsyncContextManager[TrafficStream]: ...

    @abstractmethod
    def transaction(
        self, reader: str, request: TransactionRequest
    ) -> AbstractAsyncContextManager[Session]: ...


class Hub:
    """What `readerd.start()` and `readerd.connect()` give."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def subscribe(
        self,
        *,
        readers: Iterable[str] | None = None,
        kinds: Iterable[Kind] | None = None,
        since: str | int | None = None,
        max_age: float | None = None,
    ) -> AbstractAsyncContextManager[Subscription]:
        """Follows events, from now or from after the cursor `since`.

        Programs that act on tags set `max_age`, in seconds; those that record them set `since`.
        """
        wanted = {"readers": readers, "kinds": kinds, "since": since, "max_age": max_age}
        return self._backend.subscribe(Filter.checked(wanted))

    async def history(
        self,
        *,
        readers: Iterable[str] | None = None,
        kinds: Iterable[Kind] | None = None,
        uids: Iterable[str] | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
        since: str | int | None = None,
        newest_first: bool = False,
    ) -> AsyncIterator[Event]:
        """The stored events that match, from `start` up to but not including `end`."""
        query = HistoryQuery.checked(
            {
                "readers": readers,
                "kinds": kinds,
                "uids": uids,
                "start": start,
                "end": end,
                "since": since,
                "newest_first": newest_first,
            }
        )
        while True:
            page = await self._backend.history(query)
            for event in page.events:
                yield event
            if page.next is None:
                return
            query = query.model_copy(update={"since": page.next})

    async def status(self) -> HubStatus:
        return await self._backend.status()

    def reader(self, name: str) -> "Reader":
        """An unknown name raises UsageError when the reader is used."""
        return Reader(self, name)


class Reader:
    """One reader of a hub."""

    def __init__(self, hub: Hub, name: str) -> None:
        self._hub = hub
        self.name = name

    async def commands(self) -> list[CommandInfo]:
        """What `call` offers on this reader."""
        return await self._hub._backend.commands(self.name)

    @overload
    async def call(self, command: Command[R], /, *, force: bool = False) -> R: ...

    @overload
    async def call(self, command: str, /, *, force: bool = False, **parameters: Any) -> Any: ...

    async def call(
        self, command: Command[Any] | str, /, *, force: bool = False, **parameters: Any
    ) -> Any:
        """Runs a vendor command. Inside one's own transaction, it joins that."""
        if not isinstance(force, bool):
            raise UsageError("force: should be True or False")
        if isinstance(command, Command):
            parameters = command.model_dump(exclude_unset=True) | parameters
            command = command.NAME
        if session := self._own_session():
            return await session.call(command, parameters, force)
        return await self._hub._backend.call(self.name, command, parameters, force)

    @asynccontextmanager
    async def transaction(
        self, *, uid: str | None = None, timeout: float = 30
    ) -> AsyncIterator[Card]:
        """Has the reader to itself and selects the card; with `uid`, only that card.

        It waits up to `timeout` seconds for its turn, and ends `timeout` seconds after it began.
        """
        request = TransactionRequest.checked({"uid": uid, "timeout": timeout})
        if self._own_session():
            raise UsageError(f"this task is already in a transaction on {self.name!r}")
        async with self._hub._backend.transaction(self.name, request) as session:
            outer = _own_sessions.get()
            _own_sessions.set((*outer, (self._hub, self.name, session)))
            try:
                yield Card(session)
            finally:
                _own_sessions.set(outer)

    def _own_session(self) -> Session | None:
        for hub, name, session in _own_sessions.get():
            # A task started inside a transaction inherits it, and may outlive it.
            if hub is self._hub and name == self.name and not session.closed:
                return session
        return None
