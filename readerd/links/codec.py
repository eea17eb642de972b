"""What a stream link needs from a family's codec."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar


class Frame(Protocol):
    @property
    def raw(self) -> bytes:
        """The bytes that it came in."""


F = TypeVar("F", bound=Frame)


class Codec(ABC, Generic[F]):
    """Bytes in, frames out. No I/O and no clock; the buffer is bounded."""

    def __init__(self) -> None:
        self.buffer = b""
        """Bytes that may yet become a frame."""
        self.bad_frames = 0

    @abstractmethod
    def feed(self, data: bytes) -> list[F]: ...

    def idle(self) -> list[F]:
        """The line has gone idle: give up whole frames that wait behind a false start."""
        return []

    def repeat_test(self, frame: F) -> Callable[[bytes], bool] | None:
        """For reports that count: a quick test for one whole, good frame that repeats this one."""
        return None

    def reset(self) -> None:
        """The buffered bytes will never be completed."""
        if self.buffer:
            self.buffer = b""
            self.bad_frames += 1


class LengthCodec(Codec[F]):
    """For frames that state their length and escape nothing, so any byte can look like a start."""

    def __init__(self) -> None:
        super().__init__()
        self._in_noise = False

    @abstractmethod
    def measure(self, data: bytes, start: int) -> int:
        """The length of the frame at `start`, or 0 if none can start there.

        While the header is incomplete, any length that reaches past the end of `data`.
        """

    @abstractmethod
    def parse(self, raw: bytes) -> F | None:
        """None if the checksum or the content is wrong."""

    def feed(self, data: bytes) -> list[F]:
        data = self.buffer + data
        frames = []
        start = 0
        while start < len(data):
            end = start + self.measure(data, start)
            if end > len(data):
                break
            frame = self.parse(data[start:end]) if end > start else None
            if frame is None:
                self._count_noise()
                start += 1
            else:
                frames.append(frame)
                self._in_noise = False
                start = end
        self.buffer = data[start:]
        return frames

    def idle(self) -> list[F]:
        # Without a whole frame behind it, the start may be true and only slow.
        data = self.buffer
        for start in range(1, len(data)):
            end = start + self.measure(data, start)
            if start < end <= len(data) and self.parse(data[start:end]) is not None:
                self._count_noise()
                self.buffer = b""
                return self.feed(data[start:]) + self.idle()
        return []

    def reset(self) -> None:
        if self.buffer:
            self._count_noise()
        self.buffer = b""
        self._in_noise = False

    def _count_noise(self) -> None:
        """A run of bytes between two good frames counts as one bad frame."""
        if not self._in_noise:
            self._in_noise = True
            self.bad_frames += 1
