"""A hub and its readers, as programs see them."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from contextvars import ContextVar
from datetime import datetime
from typing import Any, Literal, Self, get_args, overload

from readerd.api.card import Card, Session
from readerd.api.queries import Filter, HistoryPage, HistoryQuery, TransactionRequest
from readerd.api.status import HubStatus
from readerd.api.traffic import TrafficStream
from readerd.command import Command, CommandInfo, R
from readerd.errors import UsageError
from readerd.events import Event, Kind, Signal

_own_sessions: ContextVar[tuple[tuple["Backend", str, Session], ...]] = ContextVar(
    "readerd_sessions", default=()
)


class Subscription(ABC):
    """An async iterator over events, in order. It ends when the hub stops."""

    def __aiter__(self) -> Self:
        return self

    @abstractmethod
    async def __anext__(self) -> Event: ...


class Backend(ABC):
    """Implements a hub: `Engine` in this process, or `RemoteBackend` over the socket."""

    @abstractmethod
    def subscribe(self, wanted: Filter) -> AbstractAsyncContextManager[Subscription]:
        """Follows the events that match, for the length of the block."""

    @abstractmethod
    async def history(self, query: HistoryQuery) -> HistoryPage:
        """Returns one page of stored events."""

    @abstractmethod
    async def status(self) -> HubStatus:
        """Returns the state of the journal, the readers and the outputs."""

    @abstractmethod
    async def commands(self, reader: str) -> list[CommandInfo]:
        """Describes the reader's vendor commands."""

    @abstractmethod
    async def call(
        self, reader: str, command: str, parameters: Mapping[str, Any], force: bool
    ) -> Any:
        """Runs one vendor command in a transaction of its own."""

    @abstractmethod
    async def signal(self, reader: str, meaning: Signal) -> None:
        """Starts the reader's lights and sounds for `meaning`."""

    @abstractmethod
    def traffic(self, reader: str) -> AbstractAsyncContextManager[TrafficStream]:
        """Captures the reader's traffic, with secrets redacted, for the length of the block."""

    @abstractmethod
    def transaction(
        self, reader: str, request: TransactionRequest
    ) -> AbstractAsyncContextManager[Session]:
        """Takes the reader and selects a card, for the length of the block."""


class Hub:
    """A set of readers and their events, as returned by `readerd.start` and `readerd.connect`.

    With `connect`, every method can raise DaemonError.
    """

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
        Raises UsageError for a bad argument, or for an unknown reader unless `since` is given.
        """
        wanted = {"readers": readers, "kinds": kinds, "since": since, "max_age": max_age}
        return self._backend.subscribe(Filter.checked(wanted))

    async def history(
        self,
        *,
        readers: Iterable[str] | None = None,
        kinds: Iterable[Kind] | None = None,
        uids: Iterable[str] | None = None,
        names: Iterable[str] | None = None,
        access: Literal["granted", "denied"] | None = None,
        start: datetime | None = None,
        end: datetime | None = None,
        since: str | int | None = None,
        newest_first: bool = False,
    ) -> AsyncIterator[Event]:
        """Yields the stored events that match, from `start` up to but not including `end`.

        Raises UsageError for a bad argument, and JournalError if the journal cannot be read.
        """
        query = HistoryQuery.checked(
            {
                "readers": readers,
                "kinds": kinds,
                "uids": uids,
                "names": names,
                "access": access,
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
        """Returns the state of the journal, the readers and the outputs."""
        return await self._backend.status()

    def reader(self, name: str) -> "Reader":
        """Returns the reader of this name. An unknown name raises UsageError on first use."""
        return Reader(self, name)


class Reader:
    """One reader of a hub. Its commands and transactions are served in order."""

    def __init__(self, hub: Hub, name: str) -> None:
        self._backend = hub._backend
        self.name = name

    async def commands(self) -> list[CommandInfo]:
        """Describes the commands that `call` accepts on this reader."""
        return await self._backend.commands(self.name)

    @overload
    async def call(self, command: Command[R], /, *, force: bool = False) -> R: ...

    @overload
    async def call(self, command: str, /, *, force: bool = False, **parameters: Any) -> Any: ...

    async def call(
        self, command: Command[Any] | str, /, *, force: bool = False, **parameters: Any
    ) -> Any:
        """Runs a vendor command, given by name or as an object, and returns its result.

        Inside the caller's own transaction, it runs as part of that. Raises UsageError for a bad
        command or parameter, GuardError if it needs `force`, LinkError if the reader is busy,
        offline or silent, and ReaderError or CardError if the reader or card refuses.
        """
        if not isinstance(force, bool):
            raise UsageError("force: should be True or False")
        if isinstance(command, Command):
            parameters = command.model_dump(exclude_unset=True) | parameters
            command = command.NAME
        if session := self._own_session():
            return await session.call(command, parameters, force)
        return await self._backend.call(self.name, command, parameters, force)

    async def signal(self, meaning: Signal, /) -> None:
        """Starts the lights and sounds for `meaning`. The reader returns to idle by itself.

        Raises UnsupportedError if the reader has neither, UsageError inside the caller's own
        transaction, and LinkError if the reader is busy, offline or silent.
        """
        if meaning not in get_args(Signal):
            raise UsageError(f"signal: should be one of {', '.join(get_args(Signal))}")
        if self._own_session():
            raise UsageError(f"end the transaction on {self.name!r} before the signal")
        await self._backend.signal(self.name, meaning)

    @asynccontextmanager
    async def transaction(
        self, *, uid: str | None = None, timeout: float = 30, wait: float = 0
    ) -> AsyncIterator[Card]:
        """Takes exclusive use of the reader and selects the card; with `uid`, only that card.

        It waits up to `timeout` seconds for the reader, and ends `timeout` seconds after it began.
        If the card is not there, it waits up to `wait` seconds for it, and leaves the reader free.
        Raises BusyError if the reader stays taken, OfflineError, NoCardError or WrongCardError.
        """
        request = TransactionRequest.checked({"uid": uid, "timeout": timeout, "wait": wait})
        if self._own_session():
            raise UsageError(f"this task is already in a transaction on {self.name!r}")
        async with self._backend.transaction(self.name, request) as session:
            outer = _own_sessions.get()
            _own_sessions.set((*outer, (self._backend, self.name, session)))
            try:
                yield Card(session)
            finally:
                _own_sessions.set(outer)

    def _own_session(self) -> Session | None:
        for backend, name, session in _own_sessions.get():
            # A task started inside a transaction inherits it, and may outlive it.
            if backend is self._backend and name == self.name and not session.closed:
                return session
        return None
