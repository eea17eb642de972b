"""Collects a configuration's errors, so that all are reported at once."""

import re
import unicodedata
from typing import Any, NoReturn

from readerd.config.secret import mask_urls
from readerd.errors import ConfigError

MAX_ERRORS = 200

Place = tuple[str | int, ...]
"""The names and list positions that lead to a value."""


class Section(dict[str, Any]):
    """A mapping from a file, with the line of each name."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


class ErrorReport:
    """The errors found so far, each with its file, line and setting."""

    def __init__(self, file: str | None) -> None:
        self.root: object = None
        """The document in which places are looked up."""
        self._file = file
        self._found: dict[str, int] = {}

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: Place, cause: str, line: int | None = None) -> None:
        """Records an error. Raises ConfigError once there are more than MAX_ERRORS."""
        line = line or self.line_of(place)
        parts = [self._file and f"{self._file}:{line}", _show(place), mask_urls(cause)]
        self._found[" ".join(": ".join(filter(None, parts)).splitlines())] = line
        if len(self._found) > MAX_ERRORS:
            self.raise_error()

    def raise_error(self) -> NoReturn:
        """Raises ConfigError with all errors, in the order of their lines."""
        lines = sorted(self._found, key=self._found.__getitem__)
        if len(lines) > MAX_ERRORS:
            lines[MAX_ERRORS:] = [f"stopped after {MAX_ERRORS} errors"]
        raise ConfigError("\n".join(lines)) from None

    def line_of(self, place: Place) -> int:
        """Returns a setting's line or, if it is missing, the line of its section."""
        line, section = 1, self.root
        for name in place:
            if not isinstance(section, Section):
                break
            spellings = [name] if name in section else [n for n in section if fold(n) == name]
            if not spellings:
                break
            line, section = section.lines[str(spellings[0])], section[str(spellings[0])]
        return line


def fold(name: str) -> str:
    """Normalizes a setting's name: lower case, without spaces around it."""
    return unicodedata.normalize("NFKC", name).strip().lower()


def _show(place: Place) -> str:
    """Returns the dotted name, without parts that may be a secret, as in the typo `a:A0A1A2A3`."""
    names = []
    for depth, part in enumerate(place):
        name = re.sub(r"(?s)[^\w.-].*|(?<=.{64}).+", "...", str(part), count=1)
        is_reader = depth == 1 and place[0] == "readers"
        if not is_reader and re.fullmatch(r"(?i)(0x)?([0-9a-f]{2}-?){4,}(\.\.\.)?", name):
            name = "(hidden)"
        names.append(name or '""')
    return ".".join(names)
