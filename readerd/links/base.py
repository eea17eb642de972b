"""What every link has, whether it carries a byte stream or a process image."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from readerd.links.liveness import Liveness

Direction = Literal["sent", "received"]
Tap = Callable[[Direction, bytes], None]


@dataclass(slots=True)
class Counters:
    """One reader's traffic."""

    frames: int = 0
    bad_frames: int = 0
    timeouts: int = 0


class Link(ABC):
    """One open connection. Readers that name the same port share it."""

    def __init__(self) -> None:
        self.lost: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        """Gets the cause when the connection ends. Never cancel it."""
        self.taps: list[Tap] = []
        """Callbacks that get all traffic, for captures."""
        self.liveness = Liveness()
        """Whether its input may have waited. Stalls of the process are noticed for every link."""

    async def drain_backlog(self) -> None:  # noqa: B027
        """Hands the attached driver whatever was stored for this connection, before set-up."""

    def mark_lost(self, cause: str) -> None:
        """Ends the connection: its readers go offline with `cause`. Only the first call counts."""
        if not self.lost.done():
            self.lost.set_result(cause)

    @abstractmethod
    async def close(self) -> None:
        """Releases the descriptors. It may be called again, and after the link was lost."""
