"""Starts, stops and reloads the readers of one configuration, and routes calls to them."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

import anyio

from readerd.api.card import Session
from readerd.api.hub import Backend
from readerd.api.queries import Filter, HistoryPage, HistoryQuery, TransactionRequest
from readerd.api.status import HubStatus, ReaderStatus
from readerd.api.traffic import TrafficStream
from readerd.command import Command, CommandInfo
from readerd.config.model import Config
from readerd.core.arrivals.card_steps import CardSteps
from readerd.core.arrivals.decisions import Decisions
from readerd.core.arrivals.pipeline import ArrivalPipeline
from readerd.core.arrivals.tag_list import TagList, open_tag_list
from readerd.core.journal import Journal, JournalSubscription, open_journal
from readerd.core.outputs import Outputs
from readerd.core.supervision.fd_limit import raise_fd_limit
from readerd.core.supervision.shared_ports import SharedPorts
from readerd.core.supervision.supervisor import ExplainOffline, Supervisor
from readerd.core.supervision.traffic_capture import capture_traffic
from readerd.core.transactions.command_queue import CommandQueue
from readerd.core.transactions.feedback import Feedback
from readerd.drivers.reference import describe
from readerd.errors import UsageError
from readerd.events import ReaderEvent, Signal, TagEvent
from readerd.values import suggestion

RELOADABLE = ("readers", "keys", "tags", "webhooks")


class _Reader(NamedTuple):
    """The parts of a running reader."""

    supervisor: Supervisor
    queue: CommandQueue
    feedback: Feedback
    arrivals: ArrivalPipeline

    async def stop(self) -> None:
        await self.feedback.close()
        try:
            await self.supervisor.stop()
        finally:
            self.arrivals.flush("the reader was stopped")


class Engine(Backend):
    """The backend of a hub that owns its ports: a supervisor and a command queue per reader."""

    def __init__(
        self, config: Config, journal: Journal, tags: TagList, explain: ExplainOffline | None
    ) -> None:
        self.config = config
        self.journal = journal
        self.outputs = Outputs()
        self.on_reconfigure: list[Callable[[], object]] = []
        """Called after each reload has been applied."""
        self.readers_started = asyncio.Event()
        """Set by `start_readers`. An output must serve no request before that."""
        self.answered_by_switches: frozenset[str] = frozenset()
        """Readers with a switch. It calls `answer`, since only it knows if the door opened."""
        self._readers: dict[str, _Reader] = {}
        self._tags = tags
        self._explain = explain
        self._started = datetime.now(UTC)
        self._version = version("readerd")
        self._ports = SharedPorts()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def reader_names(self) -> list[str]:
        """The names of the running readers."""
        return list(self._readers)

    def start_readers(self) -> None:
        """Starts the configured readers that are not running. It does not wait for them."""
        raise_fd_limit(len(self.config.readers))
        self._readers = {
            name: self._readers.get(name) or self._start(name) for name in self.config.readers
        }
        self.readers_started.set()

    async def stop_readers(self, names: Iterable[str] | None = None) -> None:
        """Stops these readers, or all. Their open presentations end with `shutdown`."""
        readers = map(self._reader, self._readers if names is None else names)
        # Unlike gather, wait lets the tasks continue if the caller is cancelled.
        if stopping := [self._spawn(reader.stop(), "stop") for reader in readers]:
            await asyncio.wait(stopping)

    async def reconfigure(self, config: Config) -> None:
        """Applies the `RELOADABLE` sections. A reader with unchanged settings keeps running."""
        await self._tags.reconfigure(config.tags)
        old = self.config.readers
        changed = [name for name in old if config.readers.get(name) != old[name]]
        await self.stop_readers(changed)
        for name in changed:
            del self._readers[name]
        self.config = self.config.model_copy(
            update={name: getattr(config, name) for name in RELOADABLE}
        )
        self.start_readers()
        for listener in self.on_reconfigure:
            listener()

    def can_signal(self, reader: str) -> bool:
        """Whether readerd can drive the reader's lights or sounds. Raises UsageError."""
        return self._reader(reader).feedback.can_signal

    def supervisor(self, reader: str) -> Supervisor:
        """Returns the reader's supervisor. Raises UsageError for an unknown reader."""
        return self._reader(reader).supervisor

    def queue(self, reader: str) -> CommandQueue:
        """Returns the reader's command queue. Raises UsageError for an unknown reader."""
        return self._reader(reader).queue

    def subscribe(self, wanted: Filter) -> AbstractAsyncContextManager[JournalSubscription]:
        # Check the names only for live events: a removed reader still has stored ones.
        if wanted.since is None:
            for reader in wanted.readers or ():
                self._reader(reader)
        return self.journal.subscribe(wanted)

    async def history(self, query: HistoryQuery) -> HistoryPage:
        return await self.journal.history(query)

    async def status(self) -> HubStatus:
        return HubStatus(
            node=self.config.node,
            version=self._version,
            started=self._started,
            journal=self.journal.status(),
            readers=[self.reader_status(name) for name in self._readers],
            outputs=self.outputs.statuses(),
            tags=self._tags.status(),
        )

    async def wait_started(self, reader: str) -> ReaderStatus:
        """Waits until the first attempt to connect has ended, and returns the reader's status."""
        await self.supervisor(reader).wait_started()
        return self.reader_status(reader)

    def command_classes(self, reader: str) -> Sequence[type[Command[Any]]]:
        """Returns the commands of the reader's family. Raises UsageError for an unknown reader."""
        return self.supervisor(reader).driver.commands

    def reader_status(self, reader: str) -> ReaderStatus:
        """Returns the reader's status now. Raises UsageError for an unknown reader."""
        return self.supervisor(reader).status(**asdict(self.queue(reader).counters))

    async def commands(self, reader: str) -> list[CommandInfo]:
        return [describe(command) for command in self.command_classes(reader)]

    async def call(
        self, reader: str, command: str, parameters: Mapping[str, Any], force: bool
    ) -> Any:
        return await self.queue(reader).call(command, parameters, force)

    async def signal(self, reader: str, meaning: Signal) -> None:
        """Starts a signal on the reader. Raises as `Feedback.signal` does, or UsageError."""
        await self._reader(reader).feedback.signal(meaning)

    def answer(self, reader: str, meaning: Signal) -> None:
        """Signals the decision on a tap, without waiting. Raises UsageError."""
        self._reader(reader).feedback.answer(meaning)

    async def set_output(self, reader: str, number: int, on: bool, seconds: float | None) -> None:
        """Switches a relay of the reader. Raises as `Feedback.set_output` does, or UsageError."""
        await self._reader(reader).feedback.set_output(number, on, seconds)

    def traffic(self, reader: str) -> AbstractAsyncContextManager[TrafficStream]:
        return capture_traffic(self.supervisor(reader))

    def transaction(
        self, reader: str, request: TransactionRequest
    ) -> AbstractAsyncContextManager[Session]:
        return self.queue(reader).transaction(request)

    def _keys(self) -> dict[str, bytes]:
        return {name: key.get_secret_value() for name, key in self.config.keys.items()}

    def _reader(self, name: str) -> _Reader:
        if name not in self._readers:
            raise UsageError(f"there is no reader {name!r}; {suggestion(str(name), self._readers)}")
        return self._readers[name]

    def _start(self, name: str) -> _Reader:
        def publish(event: TagEvent | ReaderEvent) -> None:
            arrivals.take(event)

        def answer(meaning: Signal) -> None:
            if name not in self.answered_by_switches:
                feedback.answer(meaning)

        settings = self.config.readers[name]
        supervisor = Supervisor(name, settings, self._ports, self.journal, publish, self._explain)
        queue = CommandQueue(supervisor, self._keys)
        feedback = Feedback(supervisor, queue)
        steps, decisions = CardSteps(settings, self._keys), Decisions(self._tags, settings.allow)
        arrivals = ArrivalPipeline(self.journal, queue, answer, steps, decisions)
        self._spawn(supervisor.run(), name)
        return _Reader(supervisor, queue, feedback, arrivals)

    def _spawn(self, work: Coroutine[Any, Any, None], name: str) -> asyncio.Task[None]:
        # No task group: it would wrap the errors of the caller's own block in an ExceptionGroup.
        task = asyncio.create_task(work, name=f"readerd:{name}")
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


@asynccontextmanager
async def open_engine(
    config: Config, explain: ExplainOffline | None = None
) -> AsyncIterator[Engine]:
    """Opens the journal, and stops the readers at the end. Raises JournalError.

    The caller starts the readers, once its subscribers are in place.
    """
    async with (
        open_journal(config.journal, config.node) as journal,
        open_tag_list(config.tags, journal) as tags,
    ):
        engine = Engine(config, journal, tags, explain)
        try:
            yield engine
        finally:
            with anyio.CancelScope(shield=True):
                await engine.stop_readers()
