"""A decoder for families that have a stream codec."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Generic

from readerd.drivers.inspection import Decoder, Piece
from readerd.links.base import Direction
from readerd.links.codec import Codec, F

_MAX_NOISE = 1024


class FrameDecoder(Decoder, Generic[F]):
    """Splits traffic into frames and the noise between them. A subclass explains both."""

    def __init__(self, make_codec: Callable[[], Codec[F]]) -> None:
        self._codecs: dict[Direction, Codec[F]] = {"sent": make_codec(), "received": make_codec()}
        self._pending: dict[Direction, bytes] = {"sent": b"", "received": b""}

    @abstractmethod
    def explain(self, direction: Direction, frame: F) -> Piece:
        """Returns the description of a valid frame, with its secrets redacted."""

    @abstractmethod
    def explain_noise(self, direction: Direction, data: bytes) -> Piece:
        """Returns the description of bytes outside any frame, redacted if they may be secret."""

    def feed(self, direction: Direction, data: bytes) -> list[Piece]:
        # Flush received noise before a new request, so that the previous request's rules redact it.
        pieces = self._flush_noise("received") if direction == "sent" else []
        self._pending[direction] += data
        pieces += self._take(direction, self._codecs[direction].feed(data))
        if direction == "sent" or len(self._pending[direction]) > _MAX_NOISE:
            pieces += self._flush_noise(direction)
        return pieces

    def flush(self) -> list[Piece]:
        pieces = []
        for direction, codec in self._codecs.items():
            pieces += self._take(direction, codec.idle())
            codec.reset()
            pieces += self._flush_noise(direction)
        return pieces

    def _take(self, direction: Direction, frames: list[F]) -> list[Piece]:
        pieces = []
        for frame in frames:
            noise, _, self._pending[direction] = self._pending[direction].partition(frame.raw)
            if noise:
                pieces.append(self.explain_noise(direction, noise))
            pieces.append(self.explain(direction, frame))
        return pieces

    def _flush_noise(self, direction: Direction) -> list[Piece]:
        pending = self._pending[direction]
        end = len(pending) - len(self._codecs[direction].buffer)
        self._pending[direction] = pending[end:]
        return [self.explain_noise(direction, pending[:end])] if end > 0 else []
