"""The daemon's outputs, as the engine sees them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from readerd.api.status import OutputStatus


class Output(Protocol):
    """One way in which events leave the daemon, such as the socket, MQTT or HTTP."""

    def status(self) -> OutputStatus:
        """Returns the output's health. It must not block."""


class Outputs:
    """The outputs that are running."""

    def __init__(self) -> None:
        self._running: list[Output] = []

    @contextmanager
    def register(self, output: Output) -> Iterator[None]:
        """Lists `output` in the hub's status for the length of the block."""
        self._running.append(output)
        try:
            yield
        finally:
            self._running.remove(output)

    def statuses(self) -> list[OutputStatus]:
        """Returns the health of every output, in the order in which they started."""
        return [output.status() for output in self._running]

    def status(self, type: str) -> OutputStatus | None:
        """Returns the health of the first output of this type, or None if there is none."""
        return next((status for status in self.statuses() if status.type == type), None)
