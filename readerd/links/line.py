"""The interface between a link and the serial port or TCP connection that carries its bytes."""

from abc import ABC, abstractmethod
from typing import Protocol


class Receiver(Protocol):
    """Gets a line's incoming bytes, and is notified when the line is lost."""

    def data_received(self, data: bytes) -> None:
        """Handles the next bytes, which can be any part of a frame or several frames."""

    def line_lost(self, cause: str) -> None:
        """Handles the end of the connection. `cause` is a message for the user."""


class Line(ABC):
    """An open serial port or TCP connection."""

    baud: int
    """The speed. Over TCP, the speed that the converter is assumed to use."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Queues the bytes for sending. Never raises: a failure is reported through `line_lost`."""

    @abstractmethod
    async def set_baud(self, baud: int) -> None:
        """Changes the speed. Raises OfflineError."""

    @abstractmethod
    async def close(self) -> None:
        """Closes the line and discards unsent bytes. It may be called more than once."""
