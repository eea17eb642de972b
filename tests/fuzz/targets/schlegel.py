"""Schlegel's codec, replies, pushes and decoder."""

from readerd.drivers.schlegel import codec
from readerd.drivers.schlegel.commands import COMMANDS
from readerd.drivers.schlegel.decoder import SchlegelDecoder
from tests.fuzz import traffic
from tests.fuzz.traffic import BREAK, RECEIVED, SEALED, SENT, script
from tests.support.hearing import listening, overheard

h = bytes.fromhex
PUSH = h("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")
EXCHANGES = [
    ("23 FF64000405", "23"),
    ("23 FF64000405", "23 0464030100 2512E101000005E0"),
    ("22 1052", "22 440320 07 044969AA2B2B80"),
    ("16 6005 03E7FB6B FFFFFFFFFFFF", "16"),
    ("17 07", "17 000000000000FF078069FFFFFFFFFFFF"),
    ("18 07 A0A1A2A3A4A5FF078069FFFFFFFFFFFF", "18"),
    ("2C 00A4040000", "2C 6F009000"),
    ("41 00", "41 50 11223344 00000000 007171"),
    ("A1 060000", "A1 F525269F000104E0"),
    ("A3 020001", "A3 0000 11223344"),
    ("AC 02", "AC 00000F F525269F000104E0 00001B0301"),
]
SEEDS = [
    script((RECEIVED, bytes(1020)), (SEALED, b"\x2c" + bytes(codec.MAX_DATA))),
    script((RECEIVED, PUSH + h("50 01") + PUSH), (RECEIVED, h("F0 00 01 22 E0 33"))),
    *(script((SENT | SEALED, h(ask)), (SEALED, h(answer))) for ask, answer in EXCHANGES),
]
WORDS = [BREAK, *(BREAK + bytes([SEALED, command.CODE]) for command in COMMANDS), h("F00001")]
_SETTINGS = listening("schlegel")


def seal(data):
    """The command, then its data."""
    return codec.encode(data[0], data[1 : 1 + codec.MAX_DATA]) if data else b""


def check(data):
    steps = traffic.steps_in(data, seal)
    frames = traffic.check_codec(codec.SchlegelCodec, steps, codec.MAX_DATA + codec.OVERHEAD)
    for frame in frames:
        assert codec.encode(frame.command, frame.data, frame.raw[0]) == frame.raw
        for command in COMMANDS:
            if frame.command == command.CODE:
                traffic.check_reply(command, frame.data)
    for tag in overheard(_SETTINGS, [step.data for step in steps]):
        uid = h(tag.uid)[:: -1 if tag.technology == "iso15693" else 1]
        assert len(uid) in (4, 7, 8, 10)
        assert any(frame.is_push and frame.data.endswith(uid) for frame in frames)
    traffic.check_decoder(SchlegelDecoder(), steps)
