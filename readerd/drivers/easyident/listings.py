"""Parses the rows of text that `du`, `mode` and `signatures` print."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import Field

from readerd.drivers.easyident.codec import DUMP_ROW, SETTING_ROW, SIGNATURE_ROW
from readerd.drivers.easyident.short_form import AUTOSTART_FORMATS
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
    return [] if text == "off" else re.split(r"[ ,]+", text.strip(" ,"))


def _technology(text: str) -> Technology:
    if technology := technology_of(text):
        return technology
    raise ValueError("an unknown type of tag")


def _affix(text: str) -> bytes:
    return b"".join(bytes.fromhex(item.removeprefix("0x").zfill(2)) for item in _items(text))


_PARSERS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("cc", "login", "header", "lrc", "rf"), _SWITCH.__getitem__),
    **dict.fromkeys(("prefix", "postfix"), _affix),
    **dict.fromkeys(("baudrate", "dtrigger"), int),
    "sel": _technology,
    "poll": lambda text: tuple(map(_technology, _items(text))),
    "wordsel": lambda text: "off" if text == "off" else int(text),
    "dformat": lambda text: 0 if text == "off" else int(text),
    "signal": str,
}


def strip_remark(text: str) -> str:
    """Returns a value in lower case and without its remark: `off(Serialnumber)` is `off`."""
    return text.lower().partition("(")[0].strip()


def parse_settings(shown: Mapping[str, str]) -> StoredSettings:
    """Parses settings from their text. One that cannot be parsed stays None."""
    values: dict[str, Any] = {"pollm": {}, "text": shown}
    for name, text in shown.items():
        with suppress(KeyError, ValueError):
            if name.startswith("pollm "):
                registers = tuple(sorted({int(item) for item in _items(strip_remark(text))}))
                values["pollm"][_technology(name.removeprefix("pollm "))] = registers
            else:
                values[name] = _PARSERS[name](strip_remark(text))
    return StoredSettings(**values)


def can_parse(name: str, text: str) -> bool:
    """Whether this text is a known value for the setting."""
    if name == "autostart":
        return strip_remark(text) in (*AUTOSTART_FORMATS, "off")
    parsed = parse_settings({name: text})
    return bool(parsed.pollm) or getattr(parsed, name, None) is not None


def _pairs(pattern: re.Pattern[bytes], rows: Iterable[bytes]) -> list[tuple[str, str]]:
    matches = filter(None, map(pattern.fullmatch, rows))
    return [(match[1].decode(), match[2].decode().strip()) for match in matches]


def _setting_name(label: str) -> str:
    name = label.lower()
    technology = technology_of(name.removeprefix("pollm").strip(" \t_"))
    return pollm_name(technology) if technology else name


def parse_mode(rows: Iterable[bytes]) -> StoredSettings:
    return parse_settings({_setting_name(label): text for label, text in _pairs(SETTING_ROW, rows)})


def parse_signatures(rows: Iterable[bytes]) -> dict[str, str]:
    return dict(_pairs(SIGNATURE_ROW, rows))


def parse_dump(rows: Iterable[bytes]) -> list[bytes | None]:
    """Returns the registers of a dump, with None for secret ones. Raises ValueError."""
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
