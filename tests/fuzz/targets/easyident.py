"""easyident's codec, replies, tag lines and decoder. The first byte chooses the settings."""

import re

from readerd.drivers.easyident import codec
from readerd.drivers.easyident.commands import COMMANDS, Reply
from readerd.drivers.easyident.driver import EasyidentDriver
from tests.fuzz import traffic
from tests.fuzz.traffic import BREAK, RECEIVED, SEALED, SENT, script
from tests.support.hearing import listening, overheard

ACTIVE = b"active,228,hitagS,c9150478,#0820\r\n"
FORMS = [
    ({}, b"\x8c010010F6E27\r\n"),
    ({"check_digit": False, "dformat": 4}, b"\x89C9150478\r\n"),
    ({"header": False, "check_digit": False}, b"C9150478\r\n"),
    ({"prefix": b"->", "postfix": b"\t"}, b"->\x89C9150478E\t"),
    ({"prefix": b">\r\n", "postfix": b"\r\n\r\n"}, b">\r\n\x89C9150478E\r\n\r\n"),
    ({"header": False, "prefix": b"A", "postfix": b","}, b"AC9150478E,"),
    ({"header": False, "postfix": b" ", "wordsel": 8}, b"C9150478E "),
    ({"pollm": {"hitags": [2, 4], "em4150": [3]}}, ACTIVE),
    ({"format": "ik2"}, b"0004296079074\t"),
    ({"format": "zk"}, b"08000000000806150407\t"),
    ({"format": "is"}, b"00000000004296079074\t"),
]
_SETTINGS = [listening("easyident", **settings) for settings, _ in FORMS]
_ROWS = b"00: c9150478 aa0000ca -secret- 00000003\r\n04: " + b"00000004 " * 4 + b"\r\n"
EXCHANGES = [
    (b"id,1,", b"", b"ack,1,0100,0328,"),
    (b"sel,2,hitags,", b"", b"nak,2,401,"),
    (b"auth,3,4d494b52,", b"", b"ack,3,c9150478,63,"),
    (b"rd,4,2,", b"", b"ack,4,4d494b52,"),
    (b"wr,5,2,4d494b52,", b"", b"ack,5,0,"),
    (b"du,6,", b"Dump of the tag\r\n" + _ROWS, b"ack,6,0,"),
    (b"dup2,7,", b"", b"ack,7,hitagS,780415c9,ca0000aa,524b494d,"),
    (b"mode,8,", b"poll : 4100 hitags\r\npollm hitags: 2,4\r\nprefix: 2d 3e\r\n", b"ack,8,0,"),
    (b"login,9,signatures,", b"Reader ..... 0328\r\n", b"ack,9,0,"),
    (b"pollm,10,hitags,2,4,", b"", b"make,0,hitagS,e7120478,00000002,00000004,"),
]
SEEDS = [
    b"\0" + script((RECEIVED, b"~" * 700), (SEALED, b"ack,1," + b"12345678," * 64)),
    *(
        bytes([number]) + script((RECEIVED, line * 2), (RECEIVED, ACTIVE + line))
        for number, (_, line) in enumerate(FORMS)
    ),
    *(
        b"\0" + script((SENT | SEALED, ask), (RECEIVED, rows), (SEALED, answer))
        for ask, rows, answer in EXCHANGES
    ),
]
WORDS = [
    *(BREAK, b"\r\n", b",#crc\r", b"break,", b"4150,", b"hitag2,", b"wordsel:", b"-secret-"),
    *(command.NAME.encode() + b"," for command in COMMANDS),
]


def seal(body):
    end = b"\r\n" if body.startswith((b"ack", b"nak", b"make", b"active", b"break")) else b"\r"
    return body + b"#" + codec.checksum(body + b"#") + end


def check(data):
    settings = _SETTINGS[sum(data[:1]) % len(_SETTINGS)]
    steps = traffic.steps_in(data[1:], seal)
    form = settings.short_form()
    frames = traffic.check_codec(lambda: codec.EasyidentCodec(form), steps, codec.MAX_BUFFER)
    asked, rows = [], []
    for frame in frames:
        if isinstance(frame, codec.Text):
            rows.append(frame.raw)
        elif isinstance(frame, codec.Line) and frame.name == "ack":
            for command in asked:
                traffic.check_reply(command, Reply(frame.values, rows))
        elif isinstance(frame, codec.Line):
            asked = [one for one in COMMANDS if one.NAME in (frame.name, *frame.values)]
            _check_short_cut(frame, steps)
    for tag in overheard(settings, [step.data for step in steps]):
        assert re.fullmatch("[0-9A-F]+", tag.uid)
        assert len(tag.uid) in ((13, 20) if tag.uid_kind == "opaque" else (8, 10))
    traffic.check_decoder(EasyidentDriver.decoder(settings), steps)


def _check_short_cut(line, steps):
    """What passes for a repeat without being parsed is one."""
    repeats = codec.EasyidentCodec().repeat_test(line)
    for step in steps:
        if repeats and repeats(step.data):
            (again,) = codec.EasyidentCodec().feed(step.data)
            assert (again.name, again.values) == (line.name, line.values)
