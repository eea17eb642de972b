"""The `scan` topic: recent arrivals, at most once."""

import asyncio
from collections import deque

from readerd.events import TagEvent
from readerd.rpc.framing import uptime
from readerd.service.mqtt.connection import Connection
from readerd.service.mqtt.topics import Topics

MAX_AGE = 5.0
MAX_WAITING = 4096


class Scans:
    """Queues the arrivals to act on, and drops those that grow too old while they wait."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._waiting: deque[tuple[float, TagEvent]] = deque(maxlen=MAX_WAITING)
        self._wakeup = asyncio.Event()

    def offer(self, event: TagEvent, age: float) -> None:
        """Queues `event` if it is a scan. `age` is in seconds, and includes its `delay`."""
        if event.kind == "arrived" and event.reason is None:
            self._waiting.append((uptime() - age, event))
            self._wakeup.set()

    async def publish(self, connection: Connection) -> None:
        """Publishes the queued scans, until cancelled. Raises BrokerError."""
        while True:
            while not self._waiting:
                self._wakeup.clear()
                await self._wakeup.wait()
            # Check that the broker responds. A hung one would deliver the scan when it recovers.
            await connection.round_trip()
            for _ in range(len(self._waiting)):
                arrived, event = self._waiting.popleft()
                if uptime() - arrived <= MAX_AGE:
                    topic = self._topics.scan(event.reader)
                    await connection.send(topic, event.model_dump_json(), qos=0)
