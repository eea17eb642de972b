"""The `event` and `gap` topics: the journal, in order and at least once."""

import asyncio
from collections import deque
from dataclasses import dataclass

import anyio

from readerd.api.queries import Filter
from readerd.core.journal import Journal, JournalSubscription
from readerd.events import Event
from readerd.service.mqtt.connection import Connection
from readerd.service.mqtt.topics import Topics

IN_FLIGHT = 64
SAVE_AFTER = 1.0
_NOTE = "mqtt.cursor"


@dataclass(slots=True)
class _Publication:
    """An event that was sent to the broker."""

    cursor: str
    acknowledged: bool = False


class Events:
    """Publishes the journal, and saves the cursor that the broker has acknowledged."""

    def __init__(self, journal: Journal, topics: Topics) -> None:
        self._journal = journal
        self._topics = topics
        self._acknowledged = journal.recall(_NOTE) or f"{journal.name}:0"
        self._subscription: JournalSubscription | None = None
        self._in_flight: deque[_Publication] = deque()
        self._save_timer: asyncio.TimerHandle | None = None

    @property
    def cursor(self) -> str:
        """The broker has acknowledged every event up to this cursor."""
        if self._subscription and not self._in_flight:
            # It also moves when an event that went out without a seq is stored after all.
            return self._subscription.cursor
        return self._acknowledged

    @property
    def caught_up(self) -> bool:
        """Whether the broker has acknowledged every recorded event."""
        return bool(self._subscription and self._subscription.caught_up and not self._in_flight)

    def backlog(self) -> int:
        """Returns the number of stored events that the broker has not acknowledged."""
        return self._journal.count_after(self.cursor)

    async def publish(self, connection: Connection) -> None:
        """Publishes from the cursor on, until cancelled. Raises BrokerError or JournalError."""
        window = asyncio.Semaphore(IN_FLIGHT)

        async def send(event: Event, publication: _Publication) -> None:
            await connection.send(self._topics.event(event), event.model_dump_json())
            publication.acknowledged = True
            while self._in_flight and self._in_flight[0].acknowledged:
                self._acknowledged = self._in_flight.popleft().cursor
                window.release()
            # Save the cursor later: each save is a commit, which could delay an event.
            self._save_timer = self._save_timer or loop.call_later(SAVE_AFTER, self._save)

        loop = asyncio.get_running_loop()
        async with self._journal.subscribe(Filter(since=self.cursor)) as events:
            self._subscription = events
            try:
                async with anyio.create_task_group() as sending:
                    await window.acquire()
                    async for event in events:
                        self._in_flight.append(publication := _Publication(events.cursor))
                        sending.start_soon(send, event, publication)  # tasks start in this order
                        await window.acquire()
            finally:
                self._acknowledged = self.cursor
                self._subscription = None
                self._in_flight.clear()
                self._save()

    def _save(self) -> None:
        if self._save_timer:
            self._save_timer.cancel()
            self._save_timer = None
        self._journal.remember(_NOTE, self.cursor)
