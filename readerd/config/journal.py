"""The `journal` section."""

import re
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainSerializer

from readerd.config.paths import ConfigPath
from readerd.values import Duration, Input

_BYTES = {"GiB": 2**30, "GB": 10**9, "MiB": 2**20, "MB": 10**6, "KiB": 2**10, "kB": 10**3, "B": 1}
_SIZE = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,9})?)\s*([a-z]+)")
_SMALLEST = 200_000
_FILE_SIZE = 10**9
_MEMORY_SIZE = 10**7


def _parse_size(value: object) -> int:
    units = {unit.lower(): factor for unit, factor in _BYTES.items()}
    match = _SIZE.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    if match and match[2] in units:
        size = round(float(match[1]) * units[match[2]])
    elif isinstance(value, int):
        size = value
    else:
        raise ValueError("a size is a number and a unit, such as 500MB or 2GiB")
    if size < _SMALLEST:
        raise ValueError(f"should be at least {_format_size(_SMALLEST)}")
    return size


def _format_size(size: int) -> str:
    return next(f"{size // factor}{unit}" for unit, factor in _BYTES.items() if size % factor == 0)


Size = Annotated[
    int,
    BeforeValidator(_parse_size, json_schema_input_type=str),
    PlainSerializer(_format_size, when_used="json"),
]


class JournalSettings(Input):
    path: ConfigPath | None = None
    """The SQLite file."""
    keep: Duration = Field(default=30 * 86400.0, gt=0, le=1000 * 365 * 86400)
    """Events older than this are pruned."""
    max_size: Size | None = None
    """The oldest events are pruned to stay within this: 1GB by default, and 10MB in memory."""

    def size_limit(self) -> int:
        """Returns `max_size`, or its default for a file or for memory."""
        return self.max_size or (_FILE_SIZE if self.path else _MEMORY_SIZE)
