"""Events as CSV that a spreadsheet opens safely."""

import csv
import io
import json
import re
from collections.abc import AsyncIterator, Iterable
from tempfile import SpooledTemporaryFile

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


async def csv_lines(events: AsyncIterator[Event], notation: str | None) -> AsyncIterator[str]:
    """Yields the header, then a line for each event.

    The header depends on all the events, so they first go to a temporary file.
    """
    used: set[str] = set()
    with SpooledTemporaryFile(_MAX_IN_MEMORY) as rows:
        async for event in events:
            row = event.model_dump(mode="json", exclude_none=True) | {"cursor": event.cursor}
            if isinstance(event, GapEvent):
                row["reason"] = gap_words(event)
            elif notation and isinstance(event, TagEvent):
                row[notation] = card_number(event, notation)
            for column in row.keys() & {"verified", "data"}:
                row[column] = json.dumps(row[column], ensure_ascii=False)
            used.update(row)
            rows.write(f"{json.dumps(row)}\n".encode())
        columns = [*_COLUMNS, *([notation] if notation else [])]
        columns += [column for column in _OPTIONAL_COLUMNS if column in used]
        yield _line(columns)
        rows.seek(0)
        for row in map(json.loads, rows):
            yield _line(map(row.get, columns))


def _line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(
        "" if cell is None else _FORMULA.sub(r"\1'", printable(str(cell))) for cell in cells
    )
    return line.getvalue()
