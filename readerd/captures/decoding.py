"""Runs recorded or pasted bytes through a family's decoder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from readerd.captures.format import Entry
from readerd.captures.pasted_hex import Run
from readerd.drivers.inspection import Decoder, Piece
from readerd.drivers.registry import family_names, load_family
from readerd.errors import UnsupportedError, UsageError
from readerd.links.base import Direction

_CHUNK_SIZE = 512
_PAUSE = 0.2
_SAMPLE_RUNS, _SAMPLE_BYTES = 50, 4096


class Interpreter:
    """Explains bytes with one family's decoder.

    Creating one raises ConfigError for an unknown family, and UsageError for wrong settings.
    """

    def __init__(self, driver: str, settings: Mapping[str, Any]) -> None:
        self._driver = driver
        self._family = load_family(driver)
        entry = {"port": self._family.settings_class.SAMPLE_PORT, **settings, "driver": driver}
        self._settings = self._family.settings_class.checked(entry) if settings else None

    def entries(self, entries: Iterable[Entry]) -> Iterator[tuple[float, Piece]]:
        """Yields each frame of a capture, with its time."""
        decoder, time = self._decoder(), 0.0
        for entry in entries:
            if entry.time - time > _PAUSE:
                yield from ((time, piece) for piece in decoder.flush())
            time = entry.time
            yield from ((time, piece) for piece in _feed(decoder, entry.direction, entry.data))
        yield from ((time, piece) for piece in decoder.flush())

    def pasted(self, runs: Iterable[Run]) -> Iterator[Piece]:
        """Yields each frame of pasted hex. Guesses the direction where it is not marked."""
        decoder, request = self._decoder(), b""
        for marked, data in runs:
            for frame in [data] if marked else self._split(data):
                direction = marked or self._likelier_direction(frame, request)
                request = frame if direction == "sent" else b""
                yield from _feed(decoder, direction, frame)
                if not marked:
                    yield from decoder.flush()
        yield from decoder.flush()

    def is_from_a_reader(self, data: bytes) -> bool:
        return self._family.probe is not None and self._family.probe.recognises(data)

    def _decoder(self) -> Decoder:
        decoder = self._family.decoder(self._settings)
        if decoder is None:
            raise UnsupportedError(f"the driver {self._driver!r} has no decoder")
        return decoder

    def _try(self, direction: Direction, data: bytes, request: bytes = b"") -> list[Piece]:
        decoder = self._decoder()
        decoder.feed("sent", request)
        decoder.flush()
        return [*_feed(decoder, direction, data), *decoder.flush()]

    def _split(self, data: bytes) -> Iterator[bytes]:
        start = 0
        for piece in self._try("received", data):
            yield data[start : start + len(piece.blanked)]
            start += len(piece.blanked)
        if start < len(data):
            yield data[start:]

    def _likelier_direction(self, frame: bytes, request: bytes) -> Direction:
        if self.is_from_a_reader(frame):
            return "received"
        as_request, as_reply = self._try("sent", frame), self._try("received", frame, request)
        is_request = all(piece.checksum == "ok" and not piece.status for piece in as_request)
        is_reply = all(piece.status == "ok" for piece in as_reply)
        # Some frames are both, since some replies repeat their request.
        return "sent" if is_request and not (is_reply and request) else "received"


def guess_driver(runs: Sequence[Run]) -> str:
    """The family that finds most good frames. Raises UsageError if there is none."""
    sample = [(direction, data[:_SAMPLE_BYTES]) for direction, data in runs[:_SAMPLE_RUNS]]
    scores = {}
    for name in family_names():
        with suppress(Exception):  # skip a broken plug-in
            interpreter = Interpreter(name, {})
            checksums = [piece.checksum for piece in interpreter.pasted(sample) if piece.checksum]
            is_heard = interpreter.is_from_a_reader(b"".join(data for _, data in sample))
            scores[name] = (checksums.count("ok"), is_heard, len(checksums))
    best = [name for name, score in scores.items() if any(score) and score == max(scores.values())]
    if len(best) != 1:
        raise UsageError(
            "these bytes do not show their family, as happens at the wrong speed; "
            f"name it with --driver ({', '.join(scores)})"
        )
    return best[0]


def _feed(decoder: Decoder, direction: Direction, data: bytes) -> Iterator[Piece]:
    for start in range(0, len(data), _CHUNK_SIZE):
        yield from decoder.feed(direction, data[start : start + _CHUNK_SIZE])
