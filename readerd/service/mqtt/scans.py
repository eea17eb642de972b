"""The `scan` topic: recent arrivals, at most once."""

import asyncio
import re
from collections import deque

from readerd.clock import uptime
from readerd.events import TagEvent
from readerd.service.mqtt.connection import Connection
from readerd.service.mqtt.topics import Topics

MAX_AGE = 5.0
MAX_WAITING = 4096

_TAG_URL = re.compile(r"https?://www\.home-assistant\.io/tag/([ -~]{1,255})")


class _Scan(TagEvent):
    """An arrival, with the id by which Home Assistant knows its tag."""

    tag_id: str


class Scans:
    """Queues the arrivals to act on, and drops those that grow too old while they wait."""

    def __init__(self, topics: Topics, *, with_tag_id: bool) -> None:
        self._with_tag_id = with_tag_id
        self._topics = topics
        self._waiting: deque[tuple[float, TagEvent]] = deque(maxlen=MAX_WAITING)
        self._wakeup = asyncio.Event()

    def offer(self, event: TagEvent, age: float) -> None:
        """Queues `event` if it is a scan. `age` is in seconds, and includes its `delay`."""
        if event.kind == "arrived" and event.reason is None and event.verified is not False:
            if self._with_tag_id:
                event = _Scan(**dict(event), tag_id=_tag_id(event))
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


def _tag_id(event: TagEvent) -> str:
    """Returns the id in the URL that Home Assistant's app writes to a tag, or else the uid."""
    for record in (event.data or {}).get("records", ()):
        if match := _TAG_URL.fullmatch(record.get("url") or ""):
            return match[1]
    return event.uid
