"""An event as one line for people to read."""

import math
from contextlib import suppress

import click

from readerd.cli.terminal import local_time
from readerd.errors import UsageError
from readerd.events import Event, GapEvent, Tag, TagEvent
from readerd.uid import to_notation
from readerd.values import format_duration, printable

COLOURS = {"arrived": "green", "online": "green", "offline": "red", "departed": "blue"}

_GAPS = {
    "pruned": "{} no longer in the journal",
    "unstored": "{} could not be stored",
    "reset": "the cursor is from another journal; this one follows from its start",
}


def event_line(event: Event, *, notation: str | None = None, reader_width: int = 12) -> str:
    """Returns a coloured line for `click.echo`. `notation` adds the card's printed number."""
    time = local_time(event.time, "milliseconds")
    facts: list[str | None]
    if isinstance(event, GapEvent):
        reader, colour, facts = "-", "yellow", [gap_words(event)]
    else:
        reader, colour = event.reader, COLOURS.get(event.kind, "reset")
        facts = _tag_facts(event, notation) if isinstance(event, TagEvent) else [event.reason]
        if isinstance(event, TagEvent) and event.kind == "arrived" and not event.fresh:
            colour = "yellow"
    kind = (
        click.style(f"{event.kind:8}", fg=colour) if any(facts) else click.style(event.kind, colour)
    )
    cells = [time, printable(reader).ljust(reader_width), kind]
    return "  ".join(cells + [printable(fact) for fact in facts if fact])


def heading(reader_width: int) -> str:
    return f"{'TIME':23}  {'READER':{reader_width}}  {'EVENT':8}  DETAILS"


def card_number(tag: Tag | TagEvent, notation: str) -> str | None:
    """Returns the uid in `notation`, or None if it is opaque or has no such number."""
    if tag.uid_kind != "opaque":
        with suppress(UsageError):
            return to_notation(tag.uid, notation)
    return None


def gap_words(gap: GapEvent) -> str:
    events = "events" if gap.count is None else f"{gap.count} event{'s' * (gap.count != 1)}"
    return _GAPS[gap.kind].format(events)


def _tag_facts(event: TagEvent, notation: str | None) -> list[str | None]:
    number = notation and card_number(event, notation)
    return [
        f"{number} ({event.uid})" if number and number != event.uid else event.uid,
        event.product or event.technology,
        None if event.uid_kind == "fixed" else f"{event.uid_kind} uid",
        None if event.dwell is None else f"after {event.dwell:.1f}s",
        event.reason,
        None if event.delay is None else f"delay up to {format_duration(math.ceil(event.delay))}",
    ]
