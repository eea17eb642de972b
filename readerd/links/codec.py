"""Base classes for codecs, which split a byte stream into frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar


class Frame(Protocol):
    """One decoded message from a reader."""

    @property
    def raw(self) -> bytes:
        """The frame's bytes, as they were received."""


F = TypeVar("F", bound=Frame)


class Codec(ABC, Generic[F]):
    """Splits received bytes into frames. It has no I/O and no clock, and its buffer is bounded."""

    def __init__(self) -> None:
        self.buffer = b""
        """Received bytes that may be the start of a frame."""
        self.bad_frames = 0

    @abstractmethod
    def feed(self, data: bytes) -> list[F]:
        """Adds received bytes, and returns the frames that are now complete."""

    def idle(self) -> list[F]:
        """Returns complete frames that wait behind a false start byte. Call it on an idle line."""
        return []

    def repeat_test(self, frame: F) -> Callable[[bytes], bool] | None:
        """Returns a quick test for whether bytes are one valid frame that repeats this report.

        Only reports that contain a counter need one. Others repeat byte for byte.
        """
        return None

    def reset(self) -> None:
        """Discards the incomplete frame in the buffer, and counts it as a bad frame."""
        if self.buffer:
            self.buffer = b""
            self.bad_frames += 1


class LengthCodec(Codec[F]):
    """A codec for frames with a length field and no escaping: any byte can look like a start."""

    def __init__(self) -> None:
        super().__init__()
        self._in_noise = False

    @abstractmethod
    def measure(self, data: bytes, start: int) -> int:
        """Returns the length of the frame at `start`, or 0 if none can start there.

        While the header is incomplete, returns any length that reaches past the end of `data`.
        """

    @abstractmethod
    def parse(self, raw: bytes) -> F | None:
        """Returns the frame, or None if its checksum or content is wrong."""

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
        # Skip the start only if a complete frame follows. Otherwise it may be a slow, valid frame.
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
