"""One head, which to readerd is one reader."""

from typing import Any, Literal, Self

from readerd.testing.balluff.processor import BalluffProcessor
from readerd.testing.balluff.tag import BisCTag
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.simulator import Simulator


class BalluffSimulator(Simulator):
    """A head of `processor`; by default of one of its own, behind a file.

    It sees the first of its cards. `on_request` gets the head's output buffer at each change.
    The heads of one processor lose their power, and their port, together.
    """

    driver = "balluff"

    def __init__(
        self, processor: BalluffProcessor | None = None, *, head: Literal[1, 2] = 1
    ) -> None:
        super().__init__()
        if head not in (1, 2):
            raise ValueError("a processor has heads 1 and 2")
        self.processor = processor or BalluffProcessor()
        self.head = head
        self._head = self.processor._heads[head - 1]

    @classmethod
    def sample_card(cls, number: int = 0) -> SimulatedCard:
        return BisCTag(f"{0x50414C000001 + number:012X}")

    @property
    def port(self) -> str:
        return self.processor.port

    @property
    def is_idle(self) -> bool:
        """The head is in its ground state."""
        return self._head.is_idle

    def settings(self, **more: Any) -> dict[str, Any]:
        return super().settings(**{"head": self.head} | self.processor._reader_settings() | more)

    async def __aenter__(self) -> Self:
        await self.processor._attach(self.head, self)
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.processor._detach(self.head)

    async def unplug(self) -> None:
        await self.processor.unplug()

    async def plug(self) -> None:
        await self.processor.plug()

    def cards_changed(self) -> None:
        self._head.notice_removal()

    def split_frames(self) -> None:
        self.processor.torn = True

    def make_noise(self, data: bytes) -> None:
        """For one cycle, the buffer holds these bytes between two headers that differ."""
        self._head.noise = data

    def set_fault(self, fault: bool = True) -> None:
        """Sets or clears a head fault, as if the head's cable were pulled."""
        self._head.fault = fault

    def stall(self, stalled: bool = True) -> None:
        """Stops or resumes the progress of jobs. A stalled head still obeys a reset."""
        self._head.stalled = stalled

    def fail_next_job(self, code: int) -> None:
        """Makes the next job fail with this error code."""
        self._head.fail_with = code
