"""A configuration file. Its paths stay in a temporary folder, and its environment is made up."""

import os
import re
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from readerd.config import load
from readerd.config.error_report import MAX_ERRORS
from readerd.config.model import Config
from readerd.config.mqtt import MqttSettings
from readerd.drivers.registry import family_names, load_family
from readerd.errors import ConfigError

SECRET = "A1B2C3D4E5F6"
_LEAVES_FOLDER = re.compile(r"\.\.|^\s*/|:///")
_EXAMPLES = sorted((Path(__file__).parents[3] / "config").glob("*.yaml"))
_SMALL = "readers:\n  door: {driver: schlegel, port: tty}\n"
HAS_VALUES = True
SEEDS = [
    *(
        re.sub(r"(?m) *#.*|(?<= )/|(?<=://)/", "", path.read_text()).strip().encode()
        for path in _EXAMPLES
    ),
    f"{_SMALL}keys:\n  a: {{file: $FILE}}\n  b: {{env: SECRET}}\n".encode(),
    f"{_SMALL}mqtt:\n  url: mqtts://me:pw@[::1]:1\n  ca_file: secret\n".encode(),
    f"{_SMALL}http:\n  listen: '[::1]:8470'\n  token: {{file: secret}}\n".encode(),
    f"{_SMALL}journal: {{keep: 30d, max_size: 1GB}}\n".encode(),
    _SMALL.replace("  ", "\t").encode("utf-16"),
]
_MODELS = [Config, MqttSettings, *(load_family(name).settings_class for name in family_names())]
WORDS = [
    *sorted({f"{name}: ".encode() for model in _MODELS for name in model.model_fields}),
    *(b"\n    ", b"&a ", b"*a", b"<<: ", b"null", b"[]", b"{}", b"\n---\n", b"? ", b"!!str "),
    *(b'"\\0"', b'"\\ud800"', b"9" * 64, b"tcp://", b"image://", b"\xc2\xa0", "²".encode()),
]


class LeavesFolder(Exception):
    pass


@contextmanager
def surroundings(folder):
    (folder / "secret").write_text(SECRET)
    validate = load._validate

    # Between parsing and validation, where no escape or encoding hides a path any more.
    def confined(root, *arguments):
        if any(map(_LEAVES_FOLDER.search, _texts(root))):
            raise LeavesFolder
        return validate(root, *arguments)

    with (
        patch.object(load, "_validate", confined),
        patch.dict(os.environ, {"FILE": "secret", "SECRET": SECRET}, clear=True),
    ):
        yield folder / "readerd.yaml"


def check(path, data):
    path.write_bytes(data)
    try:
        config = load.load_config(path)
    except LeavesFolder:
        return
    except ConfigError as error:
        shown = str(error)
        lines = shown.splitlines()
        assert all(line.startswith(f"{path}:") for line in lines[:MAX_ERRORS])
        assert 1 <= len(lines) <= MAX_ERRORS + 1
    else:
        shown = repr(config) + config.model_dump_json()
        assert config == load.load_config(path)
    assert SECRET not in shown or SECRET.encode() in data.replace(b"\0", b"")


def _texts(value):
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif value:
        yield value
