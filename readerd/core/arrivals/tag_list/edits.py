"""Adds and removes rows of a tag list, and leaves the rest of its bytes as they are. No I/O."""

import csv
import io
from collections.abc import Collection, Mapping

from readerd.core.arrivals.tag_list.parser import COLUMNS
from readerd.core.arrivals.tag_list.sheet import Row, Sheet
from readerd.errors import UsageError

# The byte order mark makes Excel read it as UTF-8.
NEW_LIST = f"{','.join(COLUMNS)}\n".encode("utf-8-sig")


def with_row(content: bytes, cells: Mapping[str, str]) -> bytes:
    """Returns a valid list with one more row, and with the columns that this needs.

    Raises `UsageError` if the list's encoding lacks one of the letters.
    """
    sheet = Sheet(content)
    added = [column for column in cells if cells[column] and column not in sheet.columns]
    parts, end = [sheet.text[: sheet.header.start], _extended(sheet, sheet.header, added)], 2
    for row in sheet.rows():
        parts.append(_extended(sheet, row, [""] * len(added)))
        # Spreadsheets may save empty rows at the end. The new one goes above them.
        if "".join(row.cells).strip():
            end = len(parts)
    line = io.StringIO()
    writer = csv.writer(line, delimiter=sheet.separator, lineterminator=sheet.line_end)
    writer.writerow(cells.get(column, "") for column in (*sheet.columns, *added))
    start = "" if parts[end - 1].endswith(("\r", "\n")) else sheet.line_end
    parts.insert(end, start + line.getvalue())
    try:
        return sheet.encode("".join(parts))
    except UnicodeEncodeError as error:
        raise UsageError(
            f"the list's encoding, {sheet.encoding}, has no {error.object[error.start]!r}; "
            "save the list as UTF-8 first"
        ) from None


def without_rows(content: bytes, numbers: Collection[int]) -> bytes:
    """Returns a valid list without the rows that have these numbers."""
    sheet = Sheet(content)
    kept = (sheet.text[row.start : row.end] for row in sheet.rows() if row.number not in numbers)
    return sheet.encode(sheet.text[: sheet.header.end] + "".join(kept))


def _extended(sheet: Sheet, row: Row, cells: list[str]) -> str:
    """Returns the row's text with more cells, which need no quotes."""
    text = sheet.text[row.start : row.end]
    body = text.rstrip("\r\n")
    more = "".join(sheet.separator + cell for cell in cells) if body else ""
    return body + more + text[len(body) :]
