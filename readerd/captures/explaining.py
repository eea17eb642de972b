"""Runs recorded or pasted bytes through a family's decoder."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from readerd.captures.format import Entry
from readerd.captures.pasted import Run
from readerd.drivers.inspection import Decoder, Piece
from readerd.drivers.registry import family_names, load_family
from readerd.errors import UnsupportedError, UsageError
from readerd.links.base import Direction

MakeDecoder = Callable[[], Decoder]

_AT_A_TIME = 512
_SAMPLE = 4096


def decoder_maker(driver: str, settings: Mapping[str, Any]) -> MakeDecoder:
    """Raises ConfigError for an unknown family, and UsageError for wrong settings."""
    family = load_family(driver)
    entry = {"port": family.settings_class.SAMPLE_PORT, **settings, "driver": driver}
    checked = family.settings_class.checked(entry) if settings else None

    def make() -> Decoder:
        decoder = family.decoder(checked)
        if decoder is None:
            raise UnsupportedError(f"the driver {driver!r} has no decoder")
        return decoder

    return make


def explain_entries(entries: Iterable[Entry], make: MakeDecoder) -> Iterator[tuple[float, Piece]]:
    decoder, time = make(), 0.0
    for entry in entries:
        # Each line is a whole frame or run of noise, unless somebody wrote the file by hand.
        if entry.time - time > 0.2:
            yield from ((time, piece) for piece in decoder.flush())
        time = entry.time
        yield from ((time, piece) for piece in _feed(decoder, entry.direction, entry.data))
    yield from ((time, piece) for piece in decoder.flush())


def explain_pasted(runs: Iterable[Run], make: MakeDecoder) -> Iterator[Piece]:
    """A frame with no mark is taken in the direction in which it makes more sense."""
    decoder, request = make(), b""
    for marked, data in runs:
        for frame in [data] if marked else _split(data, make):
            direction = marked or _likelier_direction(frame, request, make)
            request = frame if direction == "sent" else b""
            yield from _feed(decoder, direction, frame)
            yield from decoder.flush()


def guess_driver(runs: Sequence[Run]) -> str:
    """The family that finds most good frames. Raises UsageError if there is none."""
    sample = [(direction, data[:_SAMPLE]) for direction, data in runs[:50]]
    scores = {}
    for name in family_names():
        with suppress(Exception):  # a broken plug-in is just not the one
            probe = load_family(name).probe
            pieces = list(explain_pasted(sample, decoder_maker(name, {})))
            good = sum(piece.checksum == "ok" for piece in pieces)
            is_heard = probe is not None and probe.recognises(b"".join(run[1] for run in sample))
            scores[name] = (good, is_heard, sum(piece.checksum is not None for piece in pieces))
    best = sorted(scores, key=scores.__getitem__, reverse=True)
    if not best or not any(scores[best[0]]) or [*scores.values()].count(scores[best[0]]) > 1:
        raise UsageError(
            "these bytes do not show their family, as happens at the wrong speed; "
            f"name it with --driver ({', '.join(family_names())})"
        )
    return best[0]


def _feed(decoder: Decoder, direction: Direction, data: bytes) -> Iterator[Piece]:
    for start in range(0, len(data), _AT_A_TIME):
        yield from decoder.feed(direction, data[start : start + _AT_A_TIME])


def _alone(make: MakeDecoder, data: bytes, request: bytes, direction: Direction) -> list[Piece]:
    decoder = make()
    list(_feed(decoder, "sent", request))
    decoder.flush()
    return [*_feed(decoder, direction, data), *decoder.flush()]


def _split(data: bytes, make: MakeDecoder) -> Iterator[bytes]:
    start = 0
    for piece in _alone(make, data, b"", "received"):
        yield data[start : start + len(piece.blanked)]
        start += len(piece.blanked)
    if start < len(data):
        yield data[start:]


def _likelier_direction(frame: bytes, request: bytes, make: MakeDecoder) -> Direction:
    def sense(direction: Direction) -> tuple[int, ...]:
        pieces = _alone(make, frame, request, direction)
        return (
            any(piece.checksum == "ok" for piece in pieces),
            all(piece.status in (None, "ok") for piece in pieces),
            any(piece.fields for piece in pieces),
        )

    return "sent" if sense("sent") > sense("received") else "received"
