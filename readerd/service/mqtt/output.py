"""The MQTT output. It reconnects with backoff, from before the readers start until they stop."""

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic

import anyio

from readerd.api.queries import Filter
from readerd.api.status import OutputStatus
from readerd.config.mqtt import MqttSettings
from readerd.core.engine import Engine
from readerd.core.journal import JournalSubscription
from readerd.errors import JournalError
from readerd.events import GapEvent, TagEvent
from readerd.log import get_logger
from readerd.service.mqtt.commands import Commands
from readerd.service.mqtt.connection import BrokerError, Connection, connected
from readerd.service.mqtt.events import Events
from readerd.service.mqtt.retained import Retained
from readerd.service.mqtt.scans import Scans
from readerd.service.mqtt.topics import Topics

FIRST_RETRY = 0.1
MAX_RETRY = 5.0
STEADY_AFTER = 5.0
FLUSH_TIMEOUT = 0.4
DISCONNECT_TIMEOUT = 0.2
_CAUSES_LOGGED = 8


class MqttOutput:
    """Keeps a connection to the broker, and runs the publishers of all topics on it."""

    def __init__(self, engine: Engine, settings: MqttSettings) -> None:
        self._engine = engine
        self._settings = settings
        self._topics = Topics(settings.prefix, engine.config.node)
        self.events = Events(engine.journal, self._topics)
        self.retained = Retained(engine, settings, self._topics)
        self._scans = Scans(self._topics, with_tag_id=settings.home_assistant_tag_id == "ndef")
        self.connection: Connection | None = None
        self._has_tried = asyncio.Event()
        self._session = anyio.CancelScope()
        self._log = get_logger(broker=str(settings.url))
        self._reason = "not connected yet"
        self._logged_causes: set[str] = set()
        self._log_next_connect = True

    def status(self) -> OutputStatus:
        """Returns the connection's state, and the number of events that wait for it."""
        return OutputStatus(
            type="mqtt",
            name="mqtt",
            state="ok" if self.connection else "failing",
            reason=None if self.connection else self._reason,
            address=str(self._settings.url),
            backlog=self.events.backlog(),
        )

    async def wait_connected(self) -> Connection:
        """Returns the connection, after the first attempt to open it. Raises BrokerError."""
        await self._has_tried.wait()
        if self.connection is None:
            raise BrokerError(f"not connected to the broker: {self._reason}")
        return self.connection

    async def follow(self, live: JournalSubscription) -> None:
        """Passes live events to `scan` and `state`, so that these never wait for a backlog."""
        while True:
            try:
                async for event in live:
                    if isinstance(event, GapEvent):
                        self.retained.all_changed()
                        continue
                    self.retained.reader_changed(event.reader)
                    if isinstance(event, TagEvent):
                        self.retained.states.follow(event)
                        self._scans.offer(event, live.age)
                return
            except JournalError:
                await asyncio.sleep(MAX_RETRY)

    async def stay_connected(self) -> None:
        """Connects, publishes and reconnects, until `finish` ends the session."""
        settings, topics = self._settings, self._topics
        client_id = settings.client_id_for(topics.node)
        will = (topics.status, "offline")
        delay = FIRST_RETRY
        while True:
            connected_at = None
            try:
                async with connected(settings, client_id, will) as connection:
                    connected_at = monotonic()
                    await self._run_session(connection)
                    return
            except Exception as error:
                if connected_at and monotonic() - connected_at > STEADY_AFTER:
                    delay = FIRST_RETRY
                    self._logged_causes.clear()
                self._note_failure(error)
            await asyncio.sleep(_jitter(delay))
            delay = min(2 * delay, MAX_RETRY)

    async def finish(self, running: asyncio.Task[None]) -> None:
        """Sends the last events and states. Unsent events stay in the journal."""
        self.retained.all_changed()
        with anyio.move_on_after(FLUSH_TIMEOUT):
            while self.connection and not (self.events.caught_up and self.retained.caught_up):
                await asyncio.sleep(0.005)
        if self.connection:
            self._session.cancel()
            await asyncio.wait([running], timeout=DISCONNECT_TIMEOUT)

    async def _run_session(self, connection: Connection) -> None:
        if self._log_next_connect:
            self._log.info("connected to the broker")
        self._log_next_connect = False
        self.connection = connection
        self._has_tried.set()
        try:
            async with anyio.create_task_group() as tasks:
                self._session = tasks.cancel_scope
                tasks.start_soon(self._scans.publish, connection)
                tasks.start_soon(self.retained.publish, connection)
                tasks.start_soon(self.events.publish, connection)
                if self._settings.commands:
                    tasks.start_soon(Commands(self._engine, self._topics, connection).serve)
                if self._settings.home_assistant:
                    tasks.start_soon(self.retained.watch_home_assistant, connection)
                    tasks.start_soon(self.retained.refresh_states)
                await connection.until_lost()
        finally:
            self.connection = None
        with suppress(BrokerError):  # the last will says the same
            await connection.send(self._topics.status, "offline", retain=True)
            await connection.disconnect()

    def _note_failure(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        expected = isinstance(error, BrokerError | JournalError)
        cause = str(error) if expected else f"a bug in readerd: {type(error).__name__}"
        self._reason = cause
        self._has_tried.set()
        if cause not in self._logged_causes and len(self._logged_causes) < _CAUSES_LOGGED:
            self._logged_causes.add(cause)
            self._log_next_connect = True
            self._log.warning(
                "not connected to the broker; events wait in the journal",
                cause=cause,
                exc_info=None if expected else error,
            )


def _jitter(delay: float) -> float:
    """Varies a delay, so that many daemons do not reconnect at the same moment."""
    return delay * random.uniform(0.75, 1)


@asynccontextmanager
async def serve(engine: Engine) -> AsyncIterator[None]:
    """Publishes for the length of the block. It does not wait for the broker to be reachable."""
    if engine.config.mqtt is None:
        raise ValueError("mqtt is not configured")
    output = MqttOutput(engine, engine.config.mqtt)
    engine.on_reconfigure.append(output.retained.all_changed)
    async with engine.journal.subscribe(Filter()) as live:
        following = asyncio.create_task(output.follow(live), name="readerd:mqtt-follow")
        running = asyncio.create_task(output.stay_connected(), name="readerd:mqtt")
        try:
            with engine.outputs.register(output):
                yield
        finally:
            with anyio.CancelScope(shield=True):
                try:
                    await output.finish(running)
                finally:
                    engine.on_reconfigure.remove(output.retained.all_changed)
                    following.cancel()
                    running.cancel()
                await asyncio.wait([following, running])
