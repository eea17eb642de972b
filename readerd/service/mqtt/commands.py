"""The `signal` and `pulse` topics: remote commands, each obeyed at once or never."""

import asyncio
import json
from contextlib import suppress
from datetime import UTC, datetime
from math import inf

import anyio
from anyio.abc import TaskGroup
from paho.mqtt.client import MQTTMessage
from pydantic import AwareDatetime

from readerd.clock import uptime
from readerd.core.engine import Engine
from readerd.errors import BusyError, ReaderdError, UsageError
from readerd.events import Signal
from readerd.log import get_logger
from readerd.service.mqtt.connection import Connection
from readerd.service.mqtt.topics import Topics
from readerd.service.remote_commands import RateLimit, remote_signal
from readerd.values import Input

MAX_AGE = 3.0
CHECK_INTERVAL = 1.0
MAX_PAYLOAD = 1024
MAX_RUNNING = 256


class _Pulse(Input):
    """The JSON form of a command."""

    id: str | int | None = None
    deadline: AwareDatetime | None = None


class _Signal(_Pulse):
    """The JSON form of a signal command."""

    signal: Signal


class Commands:
    """Obeys the commands of one connection, and answers each on its result topic.

    Nothing waits at the broker while readerd is away, since the session is clean. A command can
    still wait in the connection, while either end or the network is stalled. So readerd keeps
    asking the broker: a message that comes after an answer was sent after that question.
    """

    def __init__(self, engine: Engine, topics: Topics, connection: Connection) -> None:
        self._engine = engine
        self._topics = topics
        self._connection = connection
        self._live_at = -inf
        self._running = 0
        self._warnings = RateLimit()

    async def serve(self) -> None:
        """Runs until cancelled. Raises BrokerError."""
        await self._engine.readers_started.wait()
        self._live_at = uptime()
        async with anyio.create_task_group() as tasks:
            for topic in (self._topics.signal("+"), self._topics.pulse("+")):
                tasks.start_soon(self._listen, topic, tasks)
            while True:
                await asyncio.sleep(CHECK_INTERVAL)
                asked_at = uptime()
                await self._connection.round_trip()
                self._live_at = asked_at

    async def _listen(self, topic: str, tasks: TaskGroup) -> None:
        async for message in self._connection.listen(topic):
            if self._running < MAX_RUNNING:
                self._running += 1
                tasks.start_soon(self._answer, message, self._live_at)

    async def _answer(self, message: MQTTMessage, sent_after: float) -> None:
        command, failure = None, None
        try:
            *_, target, action = message.topic.split("/")
            command = _parse(action, bytes(message.payload))
            _check_fresh(message, command, uptime() - sent_after)
            if isinstance(command, _Signal):
                await remote_signal(self._engine, target, command.signal)
            else:
                await self._engine.outputs.find("switch", target).pulse("mqtt")
        except ReaderdError as error:
            failure = str(error)
            with suppress(BusyError):
                self._warnings.count("the log")
                get_logger().warning("a command failed", topic=message.topic, cause=failure)
        result = {"id": command and command.id, "ok": failure is None, "error": failure}
        with suppress(ValueError):  # the topic is too long to have a result topic
            await self._connection.send(f"{message.topic}/result", json.dumps(result), qos=0)
        self._running -= 1


def _parse(action: str, payload: bytes) -> _Pulse:
    if len(payload) > MAX_PAYLOAD:
        raise UsageError(f"a command has at most {MAX_PAYLOAD} bytes")
    # Whoever clears a retained command publishes an empty message, which must not open a door.
    if not (text := payload.decode(errors="replace").strip()):
        raise UsageError("an empty message is no command; send a signal's word, or PRESS to pulse")
    if not text.startswith("{"):
        if action == "signal":
            return _Signal.checked({"signal": text})
        # Other text may mean the opposite, as OFF does, or be JSON whose deadline would be missed.
        if text.upper() != "PRESS":
            raise UsageError("a pulse is the word PRESS, or a JSON object")
        return _Pulse()
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        raise UsageError("the command is not valid JSON") from None
    return (_Signal if action == "signal" else _Pulse).checked(fields)


def _check_fresh(message: MQTTMessage, command: _Pulse, max_age: float) -> None:
    if message.retain:
        raise UsageError("a retained command is ignored; publish it without retain")
    if max_age > MAX_AGE:
        raise UsageError(f"the connection was stalled, so the command may be {max_age:.0f} s old")
    if command.deadline and command.deadline < datetime.now(UTC):
        raise UsageError("the command's deadline has passed")
