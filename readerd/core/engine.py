"""The readers of one configuration, running."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import anyio

from readerd.api.card import Session
from readerd.api.hub import Backend
from readerd.api.queries import Filter, HistoryPage, HistoryQuery, TransactionRequest
from readerd.api.status import HubStatus, ReaderStatus
from readerd.api.traffic import TrafficStream
from readerd.command import Command, CommandInfo
from readerd.config.model import Config
from readerd.core.journal import Journal, JournalSubscription, open_journal
from readerd.core.outputs import Outputs
from readerd.core.supervision.fd_limit import raise_fd_limit
from readerd.core.supervision.shared_ports import Ports
from readerd.core.supervision.supervisor import Supervisor
from readerd.core.supervision.traffic_capture import tap
from readerd.core.transactions.command_queue import CommandQueue
from readerd.drivers.reference import describe
from readerd.errors import UsageError
from readerd.values import suggestion


class Engine(Backend):
    def __init__(self, config: Config, journal: Journal) -> None:
        self.config = config
        self.journal = journal
        self.desks: dict[str, CommandQueue] = {}
        self.outputs = Outputs()
        self.on_reconfigure: list[Callable[[], object]] = []
        """Called after a reload has changed the set of readers."""
        self._started = datetime.now(UTC)
        self._version = version("readerd")
        self._ports = Ports()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def reader_names(self) -> list[str]:
        """The names of the running readers."""
        return list(self.desks)

    def start_readers(self) -> None:
        """Starts those that are configured and not running, and does not wait for them."""
        raise_fd_limit(len(self.config.readers))
        self.desks = {
            name: self.desks.get(name) or self._start(name) for name in self.config.readers
        }

    async def stop_readers(self, names: Iterable[str] | None = None) -> None:
        """Open presentations end with `shutdown`."""
        desks = [self.desks[name] for name in (self.desks if names is None else names)]
        # Unlike gather, wait lets them go on if the caller is cancelled.
        if stopping := [self._spawn(desk.supervisor.stop(), "stop") for desk in desks]:
            await asyncio.wait(stopping)

    async def reconfigure(self, config: Config) -> None:
        """Takes `readers` and `keys`. Readers whose settings are the same run on undisturbed."""
        old = self.config.readers
        changed = [name for name in old if config.readers.get(name) != old[name]]
        await self.stop_readers(changed)
        for name in changed:
            del self.desks[name]
        self.config = self.config.model_copy(
            update={"readers": config.readers, "keys": config.keys}
        )
        self.start_readers()
        for listener in self.on_reconfigure:
            listener()

    def desk(self, reader: str) -> CommandQueue:
        if reader not in self.desks:
            hint = suggestion(str(reader), self.desks)
            raise UsageError(f"there is no reader {reader!r}; {hint}")
        return self.desks[reader]

    def subscribe(self, wanted: Filter) -> AbstractAsyncContextManager[JournalSubscription]:
        # A reader that was removed still has a past.
        if wanted.since is None:
            for reader in wanted.readers or ():
                self.desk(reader)
        return self.journal.subscribe(wanted)

    async def history(self, query: HistoryQuery) -> HistoryPage:
        return await self.journal.history(query)

    async def status(self) -> HubStatus:
        return HubStatus(
            node=self.config.node,
            version=self._version,
            started=self._started,
            journal=self.journal.status(),
            readers=[self.reader_status(name) for name in self.desks],
            outputs=self.outputs.statuses(),
        )

    async def wait_started(self, reader: str) -> ReaderStatus:
        """Waits until the first attempt to connect has ended, and returns the reader's status."""
        await self.desk(reader).supervisor.started.wait()
        return self.reader_status(reader)

    def command_classes(self, reader: str) -> Sequence[type[Command[Any]]]:
        """Returns the commands of the reader's family. Raises UsageError for an unknown reader."""
        return self.desk(reader).supervisor.driver.commands

    def reader_status(self, reader: str) -> ReaderStatus:
        desk = self.desk(reader)
        supervisor, sightings = desk.supervisor, desk.supervisor.sightings
        return ReaderStatus(
            name=reader,
            driver=supervisor.settings.driver,
            port=supervisor.settings.port,
            state=supervisor.state,
            since=supervisor.since,
            reason=supervisor.reason,
            model=supervisor.identity.model,
            firmware=supervisor.identity.firmware,
            tags=sightings.tags,
            arrivals=sightings.arrivals,
            stray_departures=sightings.presence.stray_departures,
            reconnects=max(0, supervisor.times_online - 1),
            commands=desk.commands,
            command_errors=desk.command_errors,
            command_seconds=round(desk.command_seconds, 6),
            **asdict(sightings.counters),
        )

    async def commands(self, reader: str) -> list[CommandInfo]:
        return [describe(command) for command in self.command_classes(reader)]

    async def call(
        self, reader: str, command: str, parameters: Mapping[str, Any], force: bool
    ) -> Any:
        return await self.desk(reader).call(command, parameters, force)

    def traffic(self, reader: str) -> AbstractAsyncContextManager[TrafficStream]:
        return tap(self.desk(reader).supervisor)

    def transaction(
        self, reader: str, request: TransactionRequest
    ) -> AbstractAsyncContextManager[Session]:
        return self.desk(reader).transaction(request)

    def _keys(self) -> dict[str, bytes]:
        return {name: key.get_secret_value() for name, key in self.config.keys.items()}

    def _start(self, name: str) -> CommandQueue:
        supervisor = Supervisor(name, self.config.readers[name], self._ports, self.journal)
        self._spawn(supervisor.run(), name)
        return CommandQueue(supervisor, self._keys)

    def _spawn(self, work: Coroutine[Any, Any, None], name: str) -> asyncio.Task[None]:
        # No task group: it would wrap the errors of the caller's own block in an ExceptionGroup.
        task = asyncio.create_task(work, name=f"readerd:{name}")
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


@asynccontextmanager
async def open_engine(config: Config) -> AsyncIterator[Engine]:
    """Opens the journal. The caller starts the readers, once its subscribers are in place."""
    async with open_journal(config.journal, config.node) as journal:
        engine = Engine(config, journal)
        try:
            yield engine
        finally:
            with anyio.CancelScope(shield=True):
                await engine.stop_readers()
