"""Text on its way to a terminal. `click.echo` drops the colours where there is none."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from datetime import datetime

import click
from pydantic import BaseModel

from readerd.values import printable


def wants_plain_text() -> bool:
    return bool(os.environ.get("NO_COLOR")) or os.environ.get("TERM") == "dumb"


def say(message: str) -> None:
    """One line for the user, on stderr."""
    click.echo(printable(message), err=True)


def json_line(record: BaseModel) -> str:
    """In ASCII, because JSON lets some control characters through."""
    return re.sub(r"[^ -~]+", lambda run: json.dumps(run[0])[1:-1], record.model_dump_json())


def local_time(time: datetime, precision: str = "seconds") -> str:
    return time.astimezone().replace(tzinfo=None).isoformat(" ", precision)


def table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """One line for each row. Cells are printable already, and may have colours."""
    lengths = [[len(click.unstyle(cell)) for cell in row] for row in rows]
    widths = [max(column) for column in zip(*lengths, strict=True)]
    for row, used in zip(rows, lengths, strict=True):
        cells = zip(row, widths, used, strict=True)
        yield "  ".join(cell + " " * (width - length) for cell, width, length in cells).rstrip()
