"""The retained topics: `status`, the `state` of each reader and switch, and discovery."""

import asyncio
import json
from collections.abc import Collection, Container
from contextlib import suppress

import anyio

from readerd.config.mqtt import MqttSettings
from readerd.core.engine import Engine
from readerd.service.mqtt.connection import Connection
from readerd.service.mqtt.home_assistant import EXPIRE_AFTER, Discovery, placeholder
from readerd.service.mqtt.states import States
from readerd.service.mqtt.topics import Topics

REFRESH_INTERVAL = EXPIRE_AFTER / 3
MAX_REMOVED = 4096
_NOTE = "mqtt.retained"
_REMOVED_NOTE = "mqtt.removed"
_IN_FLIGHT = 32


class Retained:
    """Keeps the retained topics up to date, and clears those that no longer apply."""

    def __init__(self, engine: Engine, settings: MqttSettings, topics: Topics) -> None:
        self._engine = engine
        self._settings = settings
        self._topics = topics
        self.states = States(engine)
        self._discovery = Discovery(engine, settings, topics)
        self._sent: dict[str, str] = {}
        self._changed: set[str] = set()
        self._all_changed = False
        self._home_assistant_started = False
        self._wakeup = asyncio.Event()
        self._busy = False

    @property
    def caught_up(self) -> bool:
        """Whether the broker has acknowledged every change."""
        return not (self._busy or self._wakeup.is_set())

    def reader_changed(self, reader: str) -> None:
        """Schedules an update of the topics of one reader and its switches."""
        self._changed.add(reader)
        self._wakeup.set()

    def all_changed(self) -> None:
        """Schedules an update of all topics."""
        self._all_changed = True
        self._wakeup.set()

    async def publish(self, connection: Connection) -> None:
        """Publishes all topics and then each change, until cancelled. Raises BrokerError."""
        await self._engine.readers_started.wait()  # otherwise all would count as removed
        self._send_all_again()  # the broker may have lost them
        while True:
            self._busy = False
            await self._wakeup.wait()
            self._wakeup.clear()
            self._busy = True
            changed, self._changed = self._changed, set()
            if self._all_changed:
                self._all_changed = False
                await self._publish_all(connection)
            else:
                await self._send(
                    connection, self._messages(changed & set(self._engine.reader_names))
                )

    async def watch_home_assistant(self, connection: Connection) -> None:
        """Sends everything again each time Home Assistant starts. Raises BrokerError."""
        async for message in connection.listen(f"{self._settings.discovery_prefix}/status"):
            # Ignore a retained message: everything was just sent for this connection.
            if message.payload == b"online" and not message.retain:
                self._home_assistant_started = True
                self._send_all_again()

    async def refresh_states(self) -> None:
        """Repeats each `state` until cancelled, so that Home Assistant's sensors do not expire."""
        while True:
            await asyncio.sleep(REFRESH_INTERVAL)
            for reader in self._engine.reader_names:
                self._sent.pop(self._topics.state(reader), None)
                self.reader_changed(reader)
            for switch in self._engine.config.switches:
                self._sent.pop(self._topics.switch_state(switch), None)

    def _send_all_again(self) -> None:
        self._sent = {}
        self.all_changed()

    async def _publish_all(self, connection: Connection) -> None:
        # `status` comes last, so that nobody mistakes the last run's states for current ones.
        messages = self._messages(self._engine.reader_names) | {self._topics.status: "online"}
        stale = [topic for topic in self._recall(_NOTE) if topic not in messages]
        journal = self._engine.journal
        if self._settings.home_assistant:
            await self._remove_devices(connection, stale, messages)
        journal.remember(_NOTE, json.dumps([*stale, *messages]))
        await self._send(connection, dict.fromkeys(stale, "") | messages)
        journal.remember(_NOTE, json.dumps([*messages]))
        for topic in stale:
            self._sent.pop(topic, None)

    async def _remove_devices(
        self, connection: Connection, stale: list[str], current: Container[str]
    ) -> None:
        """Repeats earlier removals, which Home Assistant missed if it was down at the time.

        The `stale` topics join them. All are forgotten once Home Assistant has started.
        """
        started, self._home_assistant_started = self._home_assistant_started, False
        missed = [topic for topic in self._recall(_REMOVED_NOTE) if topic not in current]
        prefix = self._settings.discovery_prefix
        if not self._sent:  # a new connection, or Home Assistant has started
            for topic in missed:
                if payload := placeholder(prefix, topic):
                    await connection.send(topic, payload)
                    await connection.send(topic, "")
        removed = [topic for topic in stale if placeholder(prefix, topic)]
        kept = [*dict.fromkeys(removed if started else missed + removed)]
        self._engine.journal.remember(_REMOVED_NOTE, json.dumps(kept[-MAX_REMOVED:]))

    def _recall(self, note: str) -> list[str]:
        with suppress(ValueError):
            return list(json.loads(self._engine.journal.recall(note) or "[]"))
        return []

    def _messages(self, readers: Collection[str]) -> dict[str, str]:
        messages: dict[str, str] = {}
        for reader in map(self._engine.reader_status, readers):
            if self._settings.home_assistant:
                messages |= self._discovery.of_reader(reader)
            messages[self._topics.state(reader.name)] = self.states.of_reader(reader)
        for name, switch in self._engine.config.switches.items():
            if switch.reader in readers:
                if self._settings.home_assistant:
                    messages |= self._discovery.of_switch(name)
                messages[self._topics.switch_state(name)] = self.states.of_switch(name)
        return messages

    async def _send(self, connection: Connection, messages: dict[str, str]) -> None:
        sent = self._sent
        window = asyncio.Semaphore(_IN_FLIGHT)

        async def send(topic: str, payload: str) -> None:
            await connection.send(topic, payload, retain=True)
            sent[topic] = payload
            window.release()

        async with anyio.create_task_group() as sending:
            for topic, payload in messages.items():
                if sent.get(topic) != payload:
                    await window.acquire()
                    sending.start_soon(send, topic, payload)
