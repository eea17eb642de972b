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
class _Flight:
    cursor: str
    acknowledged: bool = False


class Events:
    def __init__(self, journal: Journal, topics: Topics) -> None:
        self._journal = journal
        self._topics = topics
        self._acknowledged = journal.recall(_NOTE) or f"{journal.name}:0"
        self._subscription: JournalSubscription | None = None
        self._flights: deque[_Flight] = deque()
        self._saving: asyncio.TimerHandle | None = None

    @property
    def cursor(self) -> str:
        """The broker has all up to here."""
        if self._subscription and not self._flights:
            # It also moves when an event that went out without a seq is stored after all.
            return self._subscription.cursor
        return self._acknowledged

    @property
    def caught_up(self) -> bool:
        return bool(self._subscription and self._subscription.caught_up and not self._flights)

    def backlog(self) -> int:
        return self._journal.count_after(self.cursor)

    async def publish(self, connection: Connection) -> None:
        window = asyncio.Semaphore(IN_FLIGHT)

        async def send(event: Event, flight: _Flight) -> None:
            await connection.send(self._topics.event(event), event.model_dump_json())
            flight.acknowledged = True
            while self._flights and self._flights[0].acknowledged:
                self._acknowledged = self._flights.popleft().cursor
                window.release()
            # Each save is a commit, which an event might have to wait for.
            self._saving = self._saving or loop.call_later(SAVE_AFTER, self.save)

        loop = asyncio.get_running_loop()
        async with self._journal.subscribe(Filter(since=self.cursor)) as events:
            self._subscription = events
            try:
                async with anyio.create_task_group() as sending:
                    await window.acquire()
                    async for event in events:
                        self._flights.append(flight := _Flight(events.cursor))
                        sending.start_soon(send, event, flight)  # tasks start in this order
                        await window.acquire()
            finally:
                self._acknowledged = self.cursor
                self._subscription = None
                self._flights.clear()
                self.save()

    def save(self) -> None:
        if self._saving:
            self._saving.cancel()
            self._saving = None
        self._journal.remember(_NOTE, self.cursor)
