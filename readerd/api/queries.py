"""Which events a caller wants."""

import re
import unicodedata
from typing import Annotated, Literal

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field

from readerd.events import Event, GapEvent, Kind
from readerd.values import Input, Record, parse_duration, parse_hex, to_hex

MAX_PAGE = 1000


def _check_cursor(value: object) -> str:
    if not re.fullmatch(r"([0-9a-z]{1,32}:)?[0-9]{1,18}", text := str(value)):
        raise ValueError("a cursor is '<journal>:<seq>', or a bare seq such as 0")
    return text


def normal_uid(text: str) -> str:
    """Returns the uid as it is written in events. Raises `ValueError` if it is not hex."""
    if re.fullmatch(r"[0-9A-Fa-f]+", text):  # an opaque one can have an odd length
        return text.upper()
    if not (uid := to_hex(parse_hex(text))):
        raise ValueError("a uid cannot be empty")
    return uid


def fold_name(text: str) -> str:
    """Returns a tag's name or group as it is compared: without letter case and extra spaces."""
    return unicodedata.normalize("NFC", " ".join(text.split())).casefold()


Cursor = Annotated[str, BeforeValidator(_check_cursor, json_schema_input_type=str | int)]
Uid = Annotated[str, Field(max_length=512), AfterValidator(normal_uid)]
Seconds = Annotated[float, BeforeValidator(parse_duration, json_schema_input_type=str | float)]


class _Selection(Input):
    readers: frozenset[str] | None = None
    """Only these readers."""
    kinds: frozenset[Kind] | None = None
    """Only these kinds. Without it, all but `present`."""
    since: Cursor | None = None
    """Start after this cursor; 0 is the start of the journal."""

    def selects(self, event: Event) -> bool:
        """Returns whether the event passes `readers` and `kinds`. A gap always does."""
        if isinstance(event, GapEvent):
            return True
        if self.readers is not None and event.reader not in self.readers:
            return False
        return event.kind != "present" if self.kinds is None else event.kind in self.kinds


class Filter(_Selection):
    """The arguments of `subscribe`."""

    max_age: Seconds | None = None
    """Leave out events that are older than this when their turn comes."""


class HistoryQuery(_Selection):
    """One page of `history`. With `newest_first`, `since` goes on towards older events."""

    uids: frozenset[Uid] | None = None
    """Only these tags."""
    names: frozenset[Annotated[str, Field(max_length=512)]] | None = None
    """Only tags with these names, in any letter case."""
    access: Literal["granted", "denied"] | None = None
    """Only arrivals with this decision."""
    start: AwareDatetime | None = None
    """From this time on."""
    end: AwareDatetime | None = None
    """Before this time."""
    newest_first: bool = False
    """Go from new events to old ones."""
    limit: int = Field(default=MAX_PAGE, ge=1, le=MAX_PAGE)
    """The most events in one page."""


class HistoryPage(Record):
    """`next` is the `since` of the following page, or None after the last."""

    events: list[Event]
    next: str | None


class TransactionRequest(Input):
    """The arguments of `transaction`."""

    uid: Uid | None = None
    timeout: Seconds = Field(default=30, gt=0, le=3600)
    wait: Seconds = Field(default=0, ge=0, le=3600)
