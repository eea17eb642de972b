"""A fuzzer's bytes as a link's traffic, and what must hold for every codec and decoder.

The input is steps with BREAK between them. A step's first byte holds its flags. A fuzzer seldom
guesses a checksum, so with SEALED the family's target makes a good frame of the rest.
"""

import json
from contextlib import suppress
from dataclasses import dataclass

from readerd.errors import CardError

BREAK = b"\xfe\xfd"
RECEIVED, SENT, SEALED, PAUSE = 0, 1, 2, 4
MOST_HELD = 2100  # by a decoder: a run of noise, and its codec's buffer


@dataclass
class Step:
    direction: str
    data: bytes
    then_pause: bool


def script(*steps):
    """An input, from pairs of flags and bytes."""
    return BREAK.join(bytes([flags]) + data for flags, data in steps)


def steps_in(data, seal):
    return [
        Step(
            "sent" if part[0] & SENT else "received",
            seal(part[1:]) if part[0] & SEALED else part[1:],
            bool(part[0] & PAUSE),
        )
        for part in data.split(BREAK)
        if part
    ]


def check_codec(make_codec, steps, most_buffered):
    """Returns the frames, which are parts of the stream, in order, however that is split."""
    stream = b"".join(step.data for step in steps)
    small = 1 if len(stream) < 100 else 7
    splits = (
        [stream],
        [step.data for step in steps],
        [stream[at : at + small] for at in range(0, len(stream), small)],
    )
    results = []
    for chunks in splits:
        codec, frames = make_codec(), []
        for chunk in chunks:
            frames += codec.feed(chunk)
            assert len(codec.buffer) <= most_buffered
        results.append(frames + codec.idle())
        codec.reset()
        assert not codec.buffer
    assert results[0] == results[1] == results[2], "the frames depend on how the bytes were split"
    at = 0
    for frame in results[0]:
        at = stream.index(frame.raw, at) + len(frame.raw)
    return results[0]


def check_reply(command, reply):
    """It is refused, or its result can go to a client as JSON."""
    results = []
    with suppress(ValueError, CardError):
        results.append(command.decode(reply))
    for result in results:
        json.dumps(command.result_adapter().dump_python(result, mode="json", warnings="error"))


def check_decoder(decoder, steps):
    """Every byte comes out once and in its place, and unchanged unless the piece has blanks."""
    held = {"sent": b"", "received": b""}

    def take(pieces):
        for piece in pieces:
            size, waiting = len(piece.blanked), held[piece.direction]
            assert 0 < size <= len(waiting), piece
            assert piece.has_blanks or piece.blanked == waiting[:size], piece
            assert all(isinstance(text, str) for text in [piece.summary, *piece.fields.values()])
            held[piece.direction] = waiting[size:]

    for step in steps:
        held[step.direction] += step.data
        take(decoder.feed(step.direction, step.data))
        assert len(held[step.direction]) <= MOST_HELD
        if step.then_pause:
            take(decoder.flush())
    take(decoder.flush())
    assert held == {"sent": b"", "received": b""}
