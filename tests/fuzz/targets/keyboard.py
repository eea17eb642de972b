"""The keyboard family's key events, and the decoder of its captures."""

from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.keyboard.codec import EVENT, KeyCodec, Number
from readerd.drivers.keyboard.decoder import KeyboardDecoder
from tests.fuzz import traffic
from tests.fuzz.traffic import BREAK, PAUSE, RECEIVED, SEALED, script

_NUMBER = bytes([11, 11, 11, 8, 7, 3, 6, 4, 3, 9])
SEEDS = [
    script((SEALED, _NUMBER + b"\x1c"), (SEALED | PAUSE, _NUMBER), (SEALED, b"\x23\x16\x1c")),
    script((RECEIVED, EVENT.pack(9, 0, 0, 3, 0)), (SEALED, _NUMBER), (PAUSE, b"0007625328\n\0\n")),
]
WORDS = [BREAK, _NUMBER, EVENT.pack(1, 0, 1, 28, 1)]
_FORMATS = [NumberFormat(), NumberFormat("dec10"), NumberFormat("wiegand26", "any")]


def seal(data):
    """Each byte is a key that is pressed."""
    return b"".join(EVENT.pack(0, 0, 1, code, 1) for code in data)


def typed_in(numbers, steps, size):
    codec, typed = KeyCodec(numbers, 0.2), []
    for step in steps:
        for at in range(0, len(step.data), size):
            typed += codec.feed(step.data[at : at + size])
        typed += codec.end() if step.then_pause else []
    typed += codec.end()
    assert not codec.is_typing
    return typed


def check(data):
    steps = traffic.steps_in(data, seal)
    for numbers in _FORMATS:
        typed = typed_in(numbers, steps, 1 << 16)
        assert typed == typed_in(numbers, steps, 17)
        for number in (one for one in typed if isinstance(one, Number)):
            (piece,) = KeyboardDecoder(numbers).feed("received", f"{number.text}\n".encode())
            assert piece.fields["uid"] == number.tag.uid
        traffic.check_decoder(KeyboardDecoder(numbers), steps)
        for piece in KeyboardDecoder(numbers).feed("received", data + b"\n"):
            if shown := piece.blanked.strip(b"\0\r\n"):
                numbers.read(shown.decode())
