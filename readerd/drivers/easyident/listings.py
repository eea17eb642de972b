"""What `du`, `mode` and `signatures` print, as fields."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import Field

from readerd.drivers.easyident.codec import DUMP_ROW, SETTING_ROW, SIGNATURE_ROW
from readerd.drivers.easyident.technologies import Technology, name_of, technology_of
from readerd.values import HexBytes, Record

_SWITCH = {"on": True, "yes": True, "1": True, "off": False, "no": False, "0": False}


class StoredSettings(Record):
    """The reader's settings. One that its firmware lacks, or shows in an unknown way, is null."""

    sel: Technology | None = None
    poll: tuple[Technology, ...] | None = None
    cc: bool | None = None
    wordsel: int | str | None = None
    """A register, or `off`."""
    login: bool | None = None
    header: bool | None = None
    prefix: HexBytes | None = None
    lrc: bool | None = None
    postfix: HexBytes | None = None
    baudrate: int | None = None
    signal: str | None = None
    dtrigger: int | None = None
    dformat: int | None = None
    rf: bool | None = None
    pollm: dict[str, tuple[int, ...]] = Field(default_factory=dict)
    text: dict[str, str] = Field(default_factory=dict)
    """Each setting as the reader shows it."""


def pollm_name(technology: str) -> str:
    return f"pollm {name_of(technology)}"


def _items(text: str) -> list[str]:
    return [] if text.startswith("off") else re.split(r"[ ,]+", text.strip(" ,"))


def _technology(text: str) -> Technology:
    if technology := technology_of(text):
        return technology
    raise ValueError("an unknown type of tag")


def _affix(text: str) -> bytes:
    return bytes(int(item, 16) for item in _items(text))


_PARSERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("cc", "login", "header", "lrc", "rf"), _SWITCH.__getitem__),
    **dict.fromkeys(("prefix", "postfix"), _affix),
    **dict.fromkeys(("baudrate", "dtrigger"), int),
    "sel": _technology,
    "poll": lambda text: tuple(map(_technology, _items(text))),
    "wordsel": lambda text: "off" if text.startswith("off") else int(text),
    "dformat": lambda text: 0 if text == "off" else int(text),
    "signal": str,
}


def parse_settings(shown: Mapping[str, str]) -> StoredSettings:
    values: dict[str, Any] = {"pollm": {}, "text": shown}
    for name, text in shown.items():
        with suppress(KeyError, ValueError):
            if name.startswith("pollm "):
                registers = tuple(sorted({int(item) for item in _items(text.lower())}))
                values["pollm"][_technology(name.removeprefix("pollm "))] = registers
            else:
                values[name] = _PARSERS[name](text.lower())
    return StoredSettings(**values)


def _pairs(pattern: re.Pattern[bytes], rows: Iterable[bytes]) -> list[tuple[str, str]]:
    matches = filter(None, map(pattern.fullmatch, rows))
    return [(match[1].decode(), match[2].decode().strip()) for match in matches]


def parse_mode(rows: Iterable[bytes]) -> StoredSettings:
    pairs = _pairs(SETTING_ROW, rows)
    return parse_settings({name.lower().replace("-", ""): text for name, text in pairs})


def parse_signatures(rows: Iterable[bytes]) -> dict[str, str]:
    return dict(_pairs(SIGNATURE_ROW, rows))


def parse_dump(rows: Iterable[bytes]) -> list[bytes | None]:
    """None for a register that the tag keeps secret. Raises ValueError."""
    registers: list[bytes | None] = []
    for first, words in _pairs(DUMP_ROW, rows):
        if int(first) == 0:  # rows before it belong to a request whose reply was lost
            registers = []
        if int(first) != len(registers):
            raise ValueError(f"the dump's row for register {len(registers)} is damaged or missing")
        registers += [None if word == "-secret-" else bytes.fromhex(word) for word in words.split()]
    if len(registers) not in (1, 8, 34, 64):
        raise ValueError(f"the dump has {len(registers)} registers, which no tag has")
    return registers
