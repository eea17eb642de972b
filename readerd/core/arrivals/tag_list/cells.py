"""Reads and writes the cells of a tag list. What is wrong or ambiguous raises `ValueError`."""

import re
import unicodedata
from datetime import date

from readerd.api.queries import fold_name
from readerd.errors import UsageError
from readerd.uid import from_notation, to_notation

MAX_NAME = 200
MAX_UID = 512

_HEX_NOTATIONS = ("hex", "reversed")
_USUAL_HEX_DIGITS = (8, 10, 14, 16, 20)
# A spreadsheet keeps this many digits of a number, and shows the rest as zeros.
_EXACT_DIGITS = 15
# It saves a longer number than this with an exponent.
_PLAIN_DIGITS = 11
_HEX = re.compile(r"[0-9A-Fa-f]+")
_DIGITS = re.compile(r"[0-9]+")
_ROUNDED = re.compile(r"[0-9]+([.,][0-9]+[Ee][+-]?|[Ee][+-])[0-9]+")
# In some locales, a spreadsheet takes 12-03-04 for a date and adds the century.
_DASHED_DATE = re.compile(r"(19|20)[0-9]{2}(-[0-9]{2}){2}|([0-9]{2}-){2}(19|20)[0-9]{2}")
_MARKED_AS_TEXT = re.compile(r"""'(.*)|="(.*)"|0[xX]([0-9A-Fa-f]+)""")
# Where a spreadsheet would begin a formula or a number. With another separator than the file's, it
# also begins a cell after a comma or a semicolon.
_NOT_TEXT = re.compile(
    r"""(?:(?:^|(?<=[,;]))(?=['" ]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?='*[0-9][0-9 .,:/eE']*$))"""
)
_ESCAPE = re.compile(f"{_NOT_TEXT.pattern}'")
_DATE = re.compile(r"([0-9]{1,4})([./-]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?(?:[ T]0?0:00(?::00)?)?")
_AS_TEXT = "format the column as text and enter it again"
_AS_ISO = "write it as year-month-day, such as 2026-12-31"


def key_of(uid: str, uid_kind: str, notation: str) -> str | None:
    """Returns how a tag is written in a list with this notation, or None if it cannot be listed."""
    if uid_kind == "random" or (uid_kind == "opaque" and notation != "hex"):
        return None
    try:
        return uid if notation == "hex" else to_notation(uid, notation)
    except UsageError:
        return None


def read_uid(cell: str, notation: str) -> str:
    """Returns the uid or card number in the form of `key_of`."""
    if len(cell) > MAX_UID:
        raise ValueError(f"a uid has at most {MAX_UID} characters")
    marked = _MARKED_AS_TEXT.fullmatch(cell)
    if marked and (notation in _HEX_NOTATIONS or not marked[3]):
        cell = marked[marked.lastindex or 0]
    else:
        _refuse_mangled(cell, notation)
    if notation == "hex" and _HEX.fullmatch(cell):
        return cell.upper()
    try:
        key = to_notation(from_notation(cell, notation), notation)
    except UsageError as error:
        raise ValueError(str(error)) from None
    if key is None:
        raise ValueError(f"{cell!r} is no card number in {notation}")
    return key


def _refuse_mangled(cell: str, notation: str) -> None:
    """Refuses what a spreadsheet may have changed, because it took the cell for a number."""
    if _ROUNDED.fullmatch(cell):
        raise ValueError(f"a spreadsheet has turned the uid into {cell}; {_AS_TEXT}")
    if _DASHED_DATE.fullmatch(cell):
        raise ValueError(f"a spreadsheet has turned the uid into the date {cell}; {_AS_TEXT}")
    if notation == "wiegand26" and re.fullmatch(r"[0-9]+,[0-9]{1,4}", cell):
        raise ValueError(f"{cell} may have lost zeros at its end; write 5 digits after the comma")
    is_hex = notation in _HEX_NOTATIONS
    if _DIGITS.fullmatch(cell) and cell[0] != "0":
        if is_hex and len(cell) not in _USUAL_HEX_DIGITS:
            raise ValueError(
                f"the uid {cell} seems to have lost its leading zeros; {_AS_TEXT}. If it is "
                f"complete, write 0x{cell}; if it is a decimal number, set tags.notation"
            )
        if len(cell) > _EXACT_DIGITS and not cell[_EXACT_DIGITS:].strip("0"):
            raise ValueError(
                f"a spreadsheet seems to have rounded the uid {cell}; {_AS_TEXT}. "
                f"If it is right, write {write_uid(cell, notation)}"
            )
    if is_hex and len(cell) % 2 and _HEX.fullmatch(cell):
        raise ValueError(
            f"the uid {cell} has an odd number of digits; if that is right, write 0x{cell}"
        )


def write_uid(key: str, notation: str) -> str:
    """Returns the cell for a key, in a form that a spreadsheet saves without loss."""
    if notation in _HEX_NOTATIONS:
        return f"0x{key}" if len(key) % 2 or re.fullmatch(r"[0-9]+(E[0-9]+)?", key) else key
    return key if key.isdecimal() and len(key) <= _PLAIN_DIGITS else f"'{key}"


def read_text(cell: str) -> str:
    """Returns a cell's text on one line, without the apostrophes that `write_text` adds."""
    text = unicodedata.normalize("NFC", " ".join(cell.split()))
    return _ESCAPE.sub("", text) if "'" in text else text


def write_text(text: str) -> str:
    """Returns the cell for a text. An apostrophe marks what would be a formula or a number."""
    return _NOT_TEXT.sub("'", " ".join(text.split()))


def read_name(cell: str) -> str | None:
    """Returns the name, or None for an empty cell."""
    if len(name := read_text(cell)) > MAX_NAME:
        raise ValueError(f"a name has at most {MAX_NAME} characters")
    return name or None


def read_groups(cell: str) -> frozenset[str]:
    """Returns the folded groups. Commas, semicolons, bars and line breaks separate them."""
    parts = re.split(r"[,;|\r\n]", cell)
    return frozenset(fold_name(read_text(part)) for part in parts) - {""}


def read_date(cell: str) -> date | None:
    """Returns the date, or None for an empty cell."""
    if not cell:
        return None
    if not (found := _DATE.fullmatch(cell)):
        raise ValueError(f"{cell[:40]!r} is not a date; {_AS_ISO}")
    first, second, third = int(found[1]), int(found[3]), int(found[4])
    if len(found[1]) == 4:
        year, month, day = first, second, third
    elif len(found[4]) != 4:
        raise ValueError(f"{cell} is ambiguous without a four-digit year; {_AS_ISO}")
    elif found[2] == "." or first > 12 or first == second:
        year, month, day = third, second, first
    elif second > 12:
        year, month, day = third, first, second
    else:
        raise ValueError(f"{cell} is ambiguous, as day or month may come first; {_AS_ISO}")
    try:
        return date(year, month, day)
    except ValueError:
        raise ValueError(f"there is no day {cell}; {_AS_ISO}") from None
