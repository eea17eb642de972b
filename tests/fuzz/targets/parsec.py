"""Parsec's codec, replies, listener and decoder."""

from readerd.drivers.parsec import codec
from readerd.drivers.parsec.commands import COMMANDS
from readerd.drivers.parsec.decoder import ParsecDecoder
from tests.fuzz import traffic
from tests.fuzz.traffic import BREAK, RECEIVED, SEALED, SENT, script
from tests.support.hearing import listening, overheard

h = bytes.fromhex
FOUND = h("02 00 00 00 00 07 04 00 08 DB 09 74 6D 43 03")


def _dialogue(*exchanges):
    return script(
        *(
            step
            for ask, answer in exchanges
            for step in ((SENT | SEALED, b"\x01" + ask), (SEALED, b"\x04\x00" + answer))
        )
    )


def _blank_request(command):
    return bytes([command.CODE]) + bytes(sum(part.size or 16 for part in command.WIRE))


SEEDS = [
    script((RECEIVED, bytes(1020)), (SEALED, b"\x04\x00" + bytes(codec.MAX_DATA))),
    script((SENT, h("02 00 00 00 49 01 52 66 03")), (RECEIVED, h("02 00 00 00 00 FE") + FOUND)),
    _dialogue((h("49 52"), h("0400 08 DB09746D"))),
    _dialogue(
        (h("72 26"), h("4400")), (h("73 8804A1B2 93"), h("04")), (h("73 C3D4E580 95"), h("00"))
    ),
    *(
        _dialogue((_blank_request(command), b"\x50" * min(command.REPLY[-1], 32)))
        for command in COMMANDS
        if command.REPLY
    ),
]
WORDS = [BREAK, *(BREAK + bytes([SENT | SEALED, 1, command.CODE]) for command in COMMANDS)]
_SETTINGS = listening("parsec", address=1, technologies=["iso14443a", "iso14443b"])


def seal(data):
    """A byte with the target, the source and the form of the CRC; the code; then the data."""
    if len(data) < 2:
        return b""
    target, source, crc = data[0] & 3, data[0] >> 2 & 3, codec.CRC_FORMS[data[0] >> 4 & 1]
    return codec.encode(data[1], data[2 : 2 + codec.MAX_DATA], crc, target=target, source=source)


def check(data):
    steps = traffic.steps_in(data, seal)
    frames = traffic.check_codec(codec.ParsecCodec, steps, codec.MAX_DATA + codec.OVERHEAD)
    asked = []
    for frame in frames:
        ends = {"target": frame.target, "source": frame.source}
        assert codec.encode(frame.code, frame.data, frame.crc, **ends) == frame.raw
        if frame.is_request:
            asked = [command for command in COMMANDS if frame.code == command.CODE]
            continue
        for command in asked:
            traffic.check_reply(command, frame.data)
    tags = overheard(_SETTINGS, [step.data for step in steps])
    assert all(len(h(tag.uid)) in (4, 7, 10) for tag in tags)
    assert len(tags) <= sum(frame.source == 1 and not frame.code for frame in frames)
    traffic.check_decoder(ParsecDecoder(), steps)
