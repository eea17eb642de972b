"""Turns the bytes of a tag list into a table, or into errors that name the row. No I/O."""

import difflib
import re
from collections.abc import Iterator
from datetime import date
from functools import lru_cache

from readerd.core.arrivals.tag_list import cells
from readerd.core.arrivals.tag_list.sheet import Row, Sheet, SheetError
from readerd.core.arrivals.tag_list.table import Rights, TagTable
from readerd.errors import ConfigError
from readerd.values import printable

COLUMNS = ("uid", "name", "groups", "valid_from", "valid_until")
MAX_TAGS = 200_000
MAX_SIZE = 32 * 2**20
MAX_ERRORS = 20

# A file does not say which code page it is in. The wrong one changes no uid or date.
_NOT_UNICODE = "it is read as Western European text; if names look wrong, save it as CSV UTF-8"
# An ignored date column lets expired tags in, so other words for one get a warning too.
_OTHER_WORDS = {
    "valid_from": re.compile(r"valid_?from|^from$|^start(s|_?date)?$"),
    "valid_until": re.compile(r"until|valid_?(to|till|thr)|expir|^end(s|_?date)?$"),
}


class Parser:
    """Parses one list in steps, so that an event loop can do other work in between."""

    def __init__(self, content: bytes, notation: str, source: str) -> None:
        """`source` is the file's name, for messages."""
        self.table = TagTable(notation)
        """Complete once `steps` has ended without an error."""
        self._content, self._source = content, source
        self._errors: list[str] = []
        self._without_uid = 0
        self._read_groups = lru_cache(maxsize=4096)(cells.read_groups)
        self._read_date = lru_cache(maxsize=8192)(_read_date)

    def steps(self) -> Iterator[None]:
        """Yields after each row. Raises `ConfigError`, with one line for each error."""
        try:
            if len(self._content) > MAX_SIZE:
                raise SheetError(f"a tag list has at most {MAX_SIZE // 2**20} MiB")
            sheet = Sheet(self._content)
            if not sheet.encoding.startswith("utf"):
                self.table.warnings.append(self._message(_NOT_UNICODE))
            places = self._find_columns(sheet)
            for row in sheet.rows():
                try:
                    self._add(sheet, row, places)
                except ValueError as error:
                    if len(self._errors) == MAX_ERRORS:
                        raise SheetError(f"more errors follow from row {row.number} on") from None
                    self._errors.append(f"row {row.number}: {error}")
                yield
        except SheetError as error:
            self._errors.append(str(error))
        if self._errors:
            raise ConfigError("\n".join(map(self._message, self._errors)))

    def _message(self, text: str) -> str:
        return printable(f"{self._source}: {text}")

    def _find_columns(self, sheet: Sheet) -> list[int | None]:
        """Returns where each of `COLUMNS` is. Warns of a header that looks like a missing one."""
        header = f"row {sheet.header.number}"
        others = [name for name in sheet.columns if name not in COLUMNS]
        for name in COLUMNS:
            if sheet.columns.count(name) > 1:
                raise SheetError(f"{header}: there is more than one column {name!r}")
            if name not in sheet.columns:
                alike = difflib.get_close_matches(name, others, 1, 0.7)
                self.table.warnings += (
                    self._message(f"{header}: the column {like!r} is ignored; is it {name!r}?")
                    for like in alike or [other for other in others if _suggests(other, name)][:1]
                )
        return [sheet.columns.index(name) if name in sheet.columns else None for name in COLUMNS]

    def _add(self, sheet: Sheet, row: Row, places: list[int | None]) -> None:
        found, width = row.cells, len(sheet.columns)
        if not "".join(found).strip():
            return
        if "".join(found[width:]).strip():
            raise ValueError(
                f"it has more cells than the header; put text with {sheet.separator!r} in quotes"
            )
        if len(found) < width and sheet.text[row.end - 1] not in "\r\n":
            raise ValueError("the file ends within this row; complete it, or add a line end")
        uid, name, groups, valid_from, valid_until = (
            found[at].strip() if at is not None and at < len(found) else "" for at in places
        )
        if not uid:
            # No error: clearing the cell is a way to revoke a tag, and that must take effect.
            self._without_uid += 1
            if self._without_uid <= MAX_ERRORS:
                self.table.warnings.append(self._message(f"row {row.number}: skipped: no uid"))
            return
        key = cells.read_uid(uid, self.table.notation)
        if first := self.table.find(key):
            raise ValueError(f"the tag {key} is also in row {first.row}")
        if len(self.table) == MAX_TAGS:
            raise SheetError(f"row {row.number}: a tag list has at most {MAX_TAGS:,} tags")
        rights = Rights(
            self._read_groups(groups),
            self._read_date("valid_from", valid_from),
            self._read_date("valid_until", valid_until),
        )
        self.table.add(key, row.number, cells.read_name(name), rights)


def parse(content: bytes, notation: str, source: str) -> TagTable:
    """Parses a whole list at once. Raises `ConfigError`, with one line for each error."""
    parser = Parser(content, notation, source)
    for _ in parser.steps():
        pass
    return parser.table


def _suggests(header: str, column: str) -> bool:
    return column in _OTHER_WORDS and bool(_OTHER_WORDS[column].search(header))


def _read_date(column: str, cell: str) -> date | None:
    try:
        return cells.read_date(cell)
    except ValueError as error:
        raise ValueError(f"{column}: {error}") from None
