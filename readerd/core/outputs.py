"""The daemon's outputs, as the engine sees them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from readerd.api.status import OutputStatus
from readerd.errors import UsageError
from readerd.values import suggestion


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

    def find(self, type: str, name: str) -> Any:
        """Returns the output itself, for a command of its own. Raises UsageError."""
        named = {
            status.name: output
            for output in self._running
            if (status := output.status()).type == type
        }
        if name not in named:
            raise UsageError(f"there is no {type} {name!r}; {suggestion(str(name), named)}")
        return named[name]

    def status(self, type: str) -> OutputStatus | None:
        """Returns the health of the first output of this type, or None if there is none."""
        return next((status for status in self.statuses() if status.type == type), None)
