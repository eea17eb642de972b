"""A capture file, as `readerd decode` reads it, and as it is written again."""

import io

from readerd.captures.decoding import Interpreter
from readerd.captures.format import Writer, parse_capture, read_text
from readerd.drivers.registry import family_names, load_family
from readerd.errors import ConfigError, UsageError

_HEAD = "readerd capture 1\ndriver: {}\nsettings: {}\norigin: made up\n\n".format
_TEXTS = [
    _HEAD("schlegel", '{"mode": "poll"}') + "0.1 > 50 00 00 23 73  # a\n0.5 < 50 00 00 23 73\n",
    _HEAD("parsec", '{"address": 1}') + "# b\n0 > 02 00 00 00 3F 00 5B 03\n1 < 0",
    _HEAD("easyident", '{"prefix": "41", "pollm": {"hitags": [2]}}') + "0 < 41 0D 0A\n",
    _HEAD("balluff", '{"interval": 0.05}') + "0 < 01 02 81 00 00 00 00 00 00 81\n",
]
HAS_VALUES = True
SEEDS = [*(text.encode() for text in _TEXTS), _TEXTS[0].replace("\n", "\r\n").encode("utf-16")]
_MODELS = [load_family(name).settings_class for name in family_names()]
WORDS = [
    *sorted({f'"{name}": 1,'.encode() for model in _MODELS for name in model.model_fields}),
    *(b"null", b"NaN", b"1e999", b"9" * 64, b"\\ud800", b"\\u0000", b"[]", b"\n0 < ", b"\n0 > "),
]


def check(data):
    try:
        capture = parse_capture(read_text(io.BytesIO(data), "capture"))
    except UsageError as error:
        assert str(error).startswith("capture:")
        return
    file = io.BytesIO()
    writer = Writer(file, capture.driver, capture.settings, {})
    assert all(writer.add(entry, data.decode("latin-1")[:50]) for entry in capture.entries)
    again = parse_capture(file.getvalue().decode())
    assert (again.driver, again.is_cut_off) == (capture.driver, False)
    assert _traffic(again) == _traffic(capture)
    try:
        interpreter = Interpreter(capture.driver, capture.settings)
    except (ConfigError, UsageError):
        return
    pieces = [piece for _, piece in interpreter.entries(capture.entries)]
    assert sum(len(one.blanked) for one in pieces) == sum(len(one.data) for one in capture.entries)


def _traffic(capture):
    return [(entry.direction, entry.data) for entry in capture.entries]
