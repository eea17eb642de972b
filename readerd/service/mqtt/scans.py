"""The `scan` topic: fresh arrivals, at most once."""

import asyncio
from collections import deque

from readerd.events import TagEvent
from readerd.rpc.framing import uptime
from readerd.service.mqtt.connection import Connection
from readerd.service.mqtt.topics import Topics

MAX_AGE = 5.0
MAX_WAITING = 4096


class Scans:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._waiting: deque[tuple[float, TagEvent]] = deque(maxlen=MAX_WAITING)
        self._news = asyncio.Event()

    def offer(self, event: TagEvent, age: float) -> None:
        """Queues `event` if it is a scan. `age` is the seconds since it was recorded."""
        if event.kind == "arrived" and event.reason is None:
            self._waiting.append((uptime() - age - (event.delay or 0), event))
            self._news.set()

    async def publish(self, connection: Connection) -> None:
        while True:
            while not self._waiting:
                self._news.clear()
                await self._news.wait()
            # A broker that hangs would take the scan now, and pass it on whenever it recovers.
            await connection.round_trip()
            for _ in range(len(self._waiting)):
                arrived, event = self._waiting.popleft()
                if uptime() - arrived <= MAX_AGE:
                    topic = self._topics.scan(event.reader)
                    await connection.send(topic, event.model_dump_json(), qos=0)
