"""The words for an event that the command line and the CSV export share."""

from contextlib import suppress

from readerd.errors import UsageError
from readerd.events import GapEvent, Tag, TagEvent
from readerd.uid import to_notation

_GAPS = {
    "pruned": "{} no longer in the journal",
    "unstored": "{} could not be stored",
    "reset": "the cursor is from another journal; this one follows from its start",
}


def card_number(tag: Tag | TagEvent, notation: str) -> str | None:
    """Returns the uid in `notation`, or None if it is opaque or has no such number."""
    if tag.uid_kind != "opaque":
        with suppress(UsageError):
            return to_notation(tag.uid, notation)
    return None


def gap_words(gap: GapEvent) -> str:
    """Returns what the gap means, for people to read."""
    events = "events" if gap.count is None else f"{gap.count} event{'s' * (gap.count != 1)}"
    return _GAPS[gap.kind].format(events)
