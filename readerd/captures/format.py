"""The capture file: a line with the version, lines of `name: value`, then a line for each frame."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from readerd.errors import UsageError
from readerd.links.base import Direction
from readerd.text import decode_text
from readerd.values import printable

MAGIC = "readerd capture"
VERSION = 1
MAX_BYTES = 32 << 20
MAX_FRAMES = 250_000
MAX_LINE = 65536
ARROWS: dict[Direction, str] = {"sent": ">", "received": "<"}

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]{0,32}[mK]")  # in text saved from a terminal
_FIELD = re.compile(r"([a-z_]+):(.*)")
_FRAME = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)\s+([<>])\s+([0-9A-Fa-f][0-9A-Fa-f ]*)(?:#.*)?")


@dataclass(frozen=True, slots=True)
class Entry:
    """One frame, or one run of noise."""

    time: float
    """Seconds since the capture began."""
    direction: Direction
    data: bytes


@dataclass(frozen=True)
class Capture:
    """A parsed capture file."""

    driver: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Those of the reader, but not `driver` and not how it is connected."""
    notes: Mapping[str, str] = field(default_factory=dict)
    """The other lines of the head, such as `origin`."""
    entries: list[Entry] = field(default_factory=list)
    is_cut_off: bool = False


class Writer:
    """Writes a capture. Each line is flushed, so that an interrupted capture is still valid."""

    def __init__(
        self,
        file: BinaryIO,
        driver: str,
        settings: Mapping[str, Any],
        notes: Mapping[str, str | None],
    ) -> None:
        self.frames = 0
        self._file = file
        self._size = 0
        fields = {"driver": driver, "settings": json.dumps(dict(settings))}
        fields |= {name: _one_line(text) for name, text in notes.items() if text}
        lines = [f"{MAGIC} {VERSION}", *(f"{name}: {text}" for name, text in fields.items())]
        self._write("\n".join(lines) + "\n\n")

    def add(self, entry: Entry, comment: str) -> bool:
        """Writes a frame. Returns False instead if the capture would become too large to read."""
        data = entry.data.hex(" ").upper()
        line = f"{entry.time:.6f} {ARROWS[entry.direction]} {data}  # {_one_line(comment)}\n"
        if self.frames >= MAX_FRAMES or self._size + len(line.encode()) > MAX_BYTES:
            return False
        self._write(line)
        self.frames += 1
        return True

    def _write(self, text: str) -> None:
        self._size += self._file.write(text.encode())
        self._file.flush()


def read_file(path: Path) -> str:
    """Returns the file's text. Raises UsageError."""
    try:
        with path.open("rb") as file:
            return read_text(file, str(path))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}") from None


def read_text(file: BinaryIO, name: str) -> str:
    """Returns the text, in any usual encoding and with any line ends. Raises UsageError."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise UsageError(f"{name}: a capture has at most {MAX_BYTES >> 20} MiB")
    text = decode_text(data, errors="replace")  # a capture may be cut off inside a character
    return _COLOUR_CODE.sub("", text)


def is_capture(text: str) -> bool:
    return text.lstrip().startswith(MAGIC)


def parse_capture(text: str, name: str = "capture") -> Capture:
    """Raises UsageError, which names the line and never repeats it."""
    if not is_capture(text):
        raise UsageError(f"{name}: not a capture, which begins with '{MAGIC} {VERSION}'")
    head: dict[str, str] = {}
    entries: list[Entry] = []
    is_cut_off = has_version = False
    number, position = 1, 0
    for match in re.finditer(r"\S[^\n]*", text):
        number += text.count("\n", position, match.start())
        position = match.start()
        line = match[0].rstrip()
        try:
            if not has_version:
                _check_version(line)
                has_version = True
            elif not line.startswith("#"):
                _take_line(line, head, entries)
        except ValueError as error:
            if not has_version or match.end() < len(text):
                raise UsageError(f"{name}:{number}: {error}") from None
            is_cut_off = True
    driver = head.pop("driver", "").lower()
    if not driver:
        raise UsageError(f"{name}: the line 'driver: FAMILY' is missing")
    return Capture(driver, _settings(head.pop("settings", "{}"), name), head, entries, is_cut_off)


def _check_version(line: str) -> None:
    if line != f"{MAGIC} {VERSION}":
        raise ValueError(f"this readerd reads captures of version {VERSION} only; upgrade it")


def _take_line(line: str, head: dict[str, str], entries: list[Entry]) -> None:
    if len(line) > MAX_LINE:
        raise ValueError(f"a line has at most {MAX_LINE} characters")
    if len(entries) >= MAX_FRAMES or len(head) >= MAX_FRAMES:
        raise ValueError(f"a capture has at most {MAX_FRAMES} frames")
    if not entries and (named := _FIELD.fullmatch(line)):
        head[named[1]] = named[2].strip()
        return
    frame = _FRAME.fullmatch(line)
    if frame is None:
        raise ValueError("expected a time, > or <, and bytes in hex")
    try:
        data = bytes.fromhex(frame[3])
    except ValueError:
        raise ValueError("expected two hex digits for each byte") from None
    entries.append(Entry(float(frame[1]), "sent" if frame[2] == ">" else "received", data))


def _settings(text: str, name: str) -> dict[str, Any]:
    try:
        settings = json.loads(text)
    except (ValueError, RecursionError):
        settings = None
    if not isinstance(settings, dict):
        raise UsageError(f"{name}: settings: expected a JSON object")
    return settings


def _one_line(text: str) -> str:
    return printable(text[:1000])
