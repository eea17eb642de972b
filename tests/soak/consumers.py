"""The programs that get the events."""

import asyncio
import json
from contextlib import contextmanager, suppress
from time import time

from paho.mqtt import client as mqtt

import readerd
from tests.soak.record import Delivery


def _as_sent(event):
    return event.model_dump(mode="json", exclude_unset=True)


async def follow(hub, deliveries):
    """One subscription for the whole run, which the client keeps up across restarts."""
    async with hub.subscribe(since=0) as events:
        async for event in events:
            deliveries.append(Delivery(time(), _as_sent(event)))


class Resumer:
    """A program that is stopped now and then, and goes on from the cursor that it saved."""

    def __init__(self, hub, deliveries):
        self._hub = hub
        self._deliveries = deliveries
        self._cursor = 0
        self._task = None

    def start(self):
        self._task = asyncio.create_task(self._run())

    async def stop(self):
        self._task.cancel()
        with suppress(asyncio.CancelledError):
            await self._task

    async def _run(self):
        while True:
            with suppress(readerd.DaemonError):
                async with self._hub.subscribe(since=self._cursor) as events:
                    async for event in events:
                        self._deliveries.append(Delivery(time(), _as_sent(event)))
                        self._cursor = event.cursor or self._cursor
            await asyncio.sleep(0.1)


@contextmanager
def mqtt_listener(broker, events, scans):
    """A persistent session. Yields a function that says whether it has subscribed.

    It is paho in a thread of its own, which records each message before it acknowledges it.
    """
    subscribed = []

    def on_connect(*_):
        client.subscribe([(f"readerd/soak/{topic}", 1) for topic in ("+/event", "gap", "+/scan")])

    def on_message(_client, _data, message):
        deliveries = scans if message.topic.endswith("/scan") else events
        deliveries.append(Delivery(time(), json.loads(message.payload)))

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "soak-listener", clean_session=False)
    client.on_connect, client.on_message = on_connect, on_message
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", broker.open_port)
    client.loop_start()
    try:
        yield lambda: bool(subscribed)
    finally:
        client.disconnect()
        client.loop_stop()
