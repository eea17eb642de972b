"""Events as CSV that a spreadsheet opens safely."""

import csv
import io
import json
import re
from collections.abc import AsyncIterator, Iterable, Mapping
from tempfile import SpooledTemporaryFile
from typing import Any

from readerd.api.event_words import card_number, gap_words
from readerd.events import Event, GapEvent, TagEvent
from readerd.values import printable

_COLUMNS = (
    *("time", "node", "reader", "kind", "uid", "uid_kind", "technology", "product"),
    *("reason", "dwell", "cursor", "id"),
)
# Appended only if an event has a value, so that programs which expect _COLUMNS keep working.
_OPTIONAL_COLUMNS = ("delay", "name", "access", "denial", "switch", "verified", "data")
_MAX_IN_MEMORY = 1 << 20
# Also after a semicolon, where spreadsheets in much of Europe start a new cell.
_FORMULA = re.compile(r"""(^|;)(?=["\s]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


class CsvTable:
    """Turns events into lines. The columns depend on all events, so first pass each to `row`."""

    def __init__(self, notation: str | None) -> None:
        self._notation = notation
        self._used: set[str] = set()

    def row(self, event: Event) -> dict[str, Any]:
        """Returns the event's cells by column, and notes which columns are in use."""
        row = event.model_dump(mode="json", exclude_none=True) | {"cursor": event.cursor}
        if isinstance(event, GapEvent):
            row["reason"] = gap_words(event)
        elif self._notation and isinstance(event, TagEvent):
            row[self._notation] = card_number(event, self._notation)
        for column in row.keys() & {"verified", "data"}:
            row[column] = json.dumps(row[column], ensure_ascii=False)
        self._used.update(row)
        return row

    def header(self) -> str:
        """Returns the header, without a line end."""
        return _line(self._columns())

    def line(self, row: Mapping[str, Any]) -> str:
        """Returns the line for a result of `row`, without a line end."""
        return _line(map(row.get, self._columns()))

    def _columns(self) -> list[str]:
        optional = (column for column in _OPTIONAL_COLUMNS if column in self._used)
        return [*_COLUMNS, *([self._notation] if self._notation else []), *optional]


async def csv_lines(events: AsyncIterator[Event], notation: str | None) -> AsyncIterator[str]:
    """Yields the header, then a line for each event. Blocks on a temporary file."""
    table = CsvTable(notation)
    with SpooledTemporaryFile(_MAX_IN_MEMORY) as rows:
        async for event in events:
            rows.write(f"{json.dumps(table.row(event))}\n".encode())
        yield table.header()
        rows.seek(0)
        for row in map(json.loads, rows):
            yield table.line(row)


def _line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(
        "" if cell is None else _FORMULA.sub(r"\1'", printable(str(cell))) for cell in cells
    )
    return line.getvalue()
