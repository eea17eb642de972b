"""A CSV file as spreadsheets save it: its encoding, separator, header and rows. No I/O."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from readerd.text import guess_encodings

MAX_HEADER_ROW = 50
MAX_ROW_LENGTH = 32_768

# With a single column, the first is used. It is no comma, since a card number may contain one.
_SEPARATORS = ";,\t|"
_LINE = re.compile(rf"[^\r\n]{{1,{MAX_ROW_LENGTH + 1}}}(?:\r\n?|\n)?|\r\n?|\n")
# How UTF-7 writes `_`, `-` and `"`. LibreOffice offers it next to UTF-8, and it passes for ASCII.
_UTF_7 = re.compile(r"\+(AF8|AC0|ACI)")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class SheetError(Exception):
    """The file cannot be split into a header and rows."""


class Row(NamedTuple):
    """One row, numbered as in a spreadsheet, and where it is in the sheet's text."""

    number: int
    cells: list[str]
    start: int
    end: int


class Sheet:
    """A decoded CSV file with a `uid` column. Raises `SheetError` for anything else."""

    def __init__(self, content: bytes) -> None:
        self._mark, self.encoding, self.text = _decode(content)
        self.separator, self.header = _find_header(self.text)
        if _UTF_7.search(self.text, self.header.start, self.header.end):
            raise SheetError("it is in UTF-7; save it as UTF-8")
        self.columns = [column_name(cell) for cell in self.header.cells]

    @property
    def line_end(self) -> str:
        """The line end of the header."""
        found = re.search(r"(\r\n?|\n)\Z", self.text[self.header.start : self.header.end])
        return found[0] if found else "\n"

    def rows(self) -> Iterator[Row]:
        """Yields the rows below the header. Raises `SheetError` at one that is malformed."""
        return _rows(self.text, self.separator, self.header.end, self.header.number + 1)

    def encode(self, text: str) -> bytes:
        """Returns text in this file's encoding. Raises `UnicodeEncodeError`."""
        return self._mark + text.encode(self.encoding)


def column_name(cell: str) -> str:
    """Returns a header cell in lower case, with `_` between its words."""
    return "_".join(cell.replace("-", " ").casefold().split())


def _decode(content: bytes) -> tuple[bytes, str, str]:
    """Returns the byte order mark, the encoding and the text."""
    if content.startswith(_WORKBOOKS):
        raise SheetError("this is a workbook; save it as CSV")
    mark, encodings = guess_encodings(content)
    if len(encodings) == 1:
        return mark, encodings[0], _decode_as(content[len(mark) :], encodings[0])
    for encoding in encodings:
        with suppress(SheetError):
            return b"", encoding, _decode_as(content, encoding)
    return b"", "latin-1", _decode_as(content, "latin-1")


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        text = codecs.decode(content, encoding)
    except UnicodeDecodeError:
        raise SheetError(f"it is not valid {encoding.upper()}; save it again as CSV") from None
    if "\0" in text:
        raise SheetError("it contains zero bytes, so it is damaged or is no CSV file")
    return text


def _find_header(text: str) -> tuple[str, Row]:
    """Returns the separator and the first row that has a cell `uid`."""
    found = []
    for separator in _SEPARATORS:
        with suppress(SheetError):
            # Not strict: quotes in a title are no error.
            for row in islice(_rows(text, separator, 0, 1, strict=False), MAX_HEADER_ROW):
                if "uid" in map(column_name, row.cells):
                    found.append((separator, row))
                    break
    if not found:
        what = f"none of its first {MAX_HEADER_ROW} rows has a cell 'uid'"
        raise SheetError(
            f"{what if text else 'it is empty'}; it needs a header such as uid,name,groups"
        )
    separator, row = min(found, key=lambda one: (one[1].start, -len(one[1].cells)))
    # Read it again strictly, or an open quotation mark would swallow the rows below.
    return separator, next(_rows(text, separator, row.start, row.number))


def _rows(text: str, separator: str, start: int, number: int, strict: bool = True) -> Iterator[Row]:
    end = start

    def lines() -> Iterator[str]:
        nonlocal end
        for line in _LINE.finditer(text, start):
            end = line.end()
            if end - start > MAX_ROW_LENGTH:
                raise SheetError(
                    f"row {number}: it is longer than {MAX_ROW_LENGTH} characters, "
                    "or a quotation mark is not closed"
                )
            yield line[0]

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict):
            yield Row(number, cells, start, end)
            number, start = number + 1, end
    except csv.Error:
        raise SheetError(
            f"row {number}: a quotation mark is not closed, or text follows the closing one"
        ) from None
