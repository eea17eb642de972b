"""Formats text for a terminal. `click.echo` removes the colours if the output is not one."""

import json
import re
from collections.abc import Iterator, Sequence
from datetime import datetime

import click
from pydantic import BaseModel

from readerd.values import printable


def say(message: str) -> None:
    """One line for the user, on stderr."""
    click.echo(printable(message), err=True)


def json_line(record: BaseModel) -> str:
    """Returns JSON in ASCII only, because JSON does not escape all control characters."""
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
