"""Stays connected to the broker, from before the readers start until after they stop."""

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic

import aiomqtt
import anyio

from readerd.api.queries import Filter
from readerd.api.status import OutputStatus
from readerd.config.mqtt import MqttSettings
from readerd.core.engine import Engine
from readerd.core.journal import JournalSubscription
from readerd.errors import JournalError
from readerd.events import GapEvent, TagEvent
from readerd.log import get_logger
from readerd.service.mqtt.connection import BrokerError, Connection, connected
from readerd.service.mqtt.events import Events
from readerd.service.mqtt.retained import Retained
from readerd.service.mqtt.scans import Scans
from readerd.service.mqtt.topics import Topics

FIRST_RETRY = 0.1
LAST_RETRY = 5.0
STEADY_AFTER = 5.0
FLUSH_TIMEOUT = 0.4
GOODBYE_TIMEOUT = 0.2
_CAUSES_LOGGED = 8


class Output:
    def __init__(self, engine: Engine, settings: MqttSettings) -> None:
        self._settings = settings
        self._topics = Topics(settings.prefix, engine.config.node)
        self.events = Events(engine.journal, self._topics)
        self.retained = Retained(engine, settings, self._topics)
        self._scans = Scans(self._topics)
        self.connection: Connection | None = None
        self._session = anyio.CancelScope()
        self._log = get_logger(broker=str(settings.url))
        self._causes: set[str] = set()
        self._owes_news = True

    def status(self) -> OutputStatus:
        state = "ok" if self.connection else "failing"
        return OutputStatus(type="mqtt", name="mqtt", state=state, backlog=self.events.backlog())

    async def follow(self, live: JournalSubscription) -> None:
        """Runs whether connected or not, so that nothing fresh waits behind a backlog."""
        while True:
            try:
                async for event in live:
                    if isinstance(event, GapEvent):
                        self.retained.all_changed()
                        continue
                    self.retained.reader_changed(event.reader)
                    if isinstance(event, TagEvent):
                        self._scans.offer(event, live.age)
                return
            except JournalError:
                await asyncio.sleep(LAST_RETRY)

    async def stay_connected(self) -> None:
        settings, topics = self._settings, self._topics
        client_id = settings.client_id or f"{topics.prefix}/{topics.node}".replace("/", "-")
        will = aiomqtt.Will(topics.status, "offline", qos=1, retain=True)
        delay = FIRST_RETRY
        while True:
            connected_at = None
            try:
                async with connected(settings, client_id, will) as connection:
                    connected_at = monotonic()
                    await self._use(connection)
                    return
            except Exception as error:
                if connected_at and monotonic() - connected_at > STEADY_AFTER:
                    delay = FIRST_RETRY
                    self._causes.clear()
                self._report(error)
            await asyncio.sleep(_spread(delay))
            delay = min(2 * delay, LAST_RETRY)

    async def finish(self, running: asyncio.Task[None]) -> None:
        """Sends the last events and states. What does not get through waits in the journal."""
        self.retained.all_changed()
        with anyio.move_on_after(FLUSH_TIMEOUT):
            while self.connection and not (self.events.caught_up and self.retained.caught_up):
                await asyncio.sleep(0.005)
        if self.connection:
            self._session.cancel()
            await asyncio.wait([running], timeout=GOODBYE_TIMEOUT)

    async def _use(self, connection: Connection) -> None:
        if self._owes_news:
            self._log.info("connected to the broker")
        self._owes_news = False
        self.connection = connection
        try:
            async with anyio.create_task_group() as tasks:
                self._session = tasks.cancel_scope
                tasks.start_soon(self._scans.publish, connection)
                tasks.start_soon(self.retained.publish, connection)
                tasks.start_soon(self.events.publish, connection)
                if self._settings.home_assistant:
                    tasks.start_soon(self.retained.greet_home_assistant, connection)
                await connection.until_lost()
        finally:
            self.connection = None
        with suppress(BrokerError):  # the last will says the same
            await connection.send(self._topics.status, "offline", retain=True)
            await connection.say_goodbye()

    def _report(self, error: BaseException) -> None:
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        expected = isinstance(error, BrokerError | JournalError)
        cause = str(error) if expected else f"a fault in readerd: {type(error).__name__}"
        if cause not in self._causes and len(self._causes) < _CAUSES_LOGGED:
            self._causes.add(cause)
            self._owes_news = True
            self._log.warning(
                "not connected to the broker; events wait in the journal",
                cause=cause,
                exc_info=None if expected else error,
            )


def _spread(delay: float) -> float:
    """Keeps a fleet from coming back all in the same instant."""
    return delay * random.uniform(0.75, 1)


@asynccontextmanager
async def serve(engine: Engine) -> AsyncIterator[None]:
    """Does not wait for the broker, which may be absent."""
    if engine.config.mqtt is None:
        raise ValueError("mqtt is not configured")
    output = Output(engine, engine.config.mqtt)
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
