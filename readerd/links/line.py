"""A byte pipe under a stream link."""

from abc import ABC, abstractmethod
from typing import Protocol


class Receiver(Protocol):
    def data_received(self, data: bytes) -> None: ...

    def line_lost(self, cause: str) -> None: ...


class Line(ABC):
    baud: int
    """Over TCP: the speed that the converter is taken to use."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Never raises: a failure shows as the loss of the line."""

    @abstractmethod
    async def set_baud(self, baud: int) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...
