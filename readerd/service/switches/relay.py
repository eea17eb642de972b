"""What a switch needs of its relay, and the two relays that use a connection of the daemon's."""

from typing import TYPE_CHECKING, Protocol

from readerd.config.switches import MqttRelaySettings
from readerd.core.engine import Engine

if TYPE_CHECKING:
    from readerd.service.mqtt.output import MqttOutput


class Relay(Protocol):
    """One way to reach a relay."""

    address: str
    """Where it is, without secrets."""

    async def set(self, on: bool) -> None:
        """Sends one request, and returns once it is confirmed. Raises ReaderdError.

        The caller limits the time. Once cancelled, it must leave nothing that is sent later.
        """


class ReaderRelay:
    """A relay of the reader itself. The reader also times a pulse, in case the daemon dies."""

    def __init__(self, engine: Engine, reader: str, number: int, pulse: float | None) -> None:
        self.address = f"{reader}, output {number}"
        self._engine = engine
        self._reader = reader
        self._number = number
        self._pulse = pulse

    async def set(self, on: bool) -> None:
        await self._engine.set_output(self._reader, self._number, on, self._pulse if on else None)


class MqttRelay:
    """A relay behind the broker. Only the broker confirms a message, not the relay."""

    def __init__(self, output: "MqttOutput", settings: MqttRelaySettings) -> None:
        self.address = f"{output.status().address}/{settings.topic}"
        self._output = output
        self._settings = settings

    async def set(self, on: bool) -> None:
        connection, settings = await self._output.wait_connected(), self._settings
        if on:
            await connection.send_now(settings.topic, settings.on_payload)
        else:
            await connection.send(settings.topic, settings.off_payload)
