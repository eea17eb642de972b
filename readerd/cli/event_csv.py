"""Events as CSV that a spreadsheet opens safely."""

import csv
import io
import re

from readerd.cli.event_lines import card_number, gap_words
from readerd.events import Event, GapEvent, TagEvent
from readerd.values import printable

_COLUMNS = (
    *("time", "node", "reader", "kind", "uid", "uid_kind", "technology", "product"),
    *("reason", "dwell", "cursor", "id"),
)
# Also after a semicolon, where spreadsheets in much of Europe start a new cell.
_FORMULA = re.compile(r"""(^|;)(?=["\s]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


def csv_heading(notation: str | None) -> str:
    return _line([*_COLUMNS, *([notation] if notation else [])])


def csv_line(event: Event, notation: str | None) -> str:
    values = event.model_dump(mode="json") | {"cursor": event.cursor}
    if isinstance(event, GapEvent):
        values["reason"] = gap_words(event)
    cells = [values.get(column) for column in _COLUMNS]
    if notation:
        cells.append(card_number(event, notation) if isinstance(event, TagEvent) else None)
    return _line(["" if cell is None else str(cell) for cell in cells])


def _line(cells: list[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(
        _FORMULA.sub(r"\1'", printable(cell)) for cell in cells
    )
    return line.getvalue()
