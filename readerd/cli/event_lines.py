"""An event as one line for people to read."""

import json
import math
from collections.abc import Iterable, Mapping

import click

from readerd.api.event_words import card_number, gap_words
from readerd.api.status import ReaderStatus
from readerd.cli.terminal import local_time
from readerd.events import Event, GapEvent, SwitchEvent, TagEvent
from readerd.values import format_duration, printable

COLOURS = {
    **dict.fromkeys(["arrived", "online", "intact", "on"], "green"),
    **dict.fromkeys(["offline", "tampered", "failed"], "red"),
    **dict.fromkeys(["departed", "off"], "blue"),
}
MAX_DATA_SHOWN = 120


def event_line(
    event: Event,
    *,
    notation: str | None = None,
    reader_width: int = 12,
    titles: Mapping[str, str] | None = None,
) -> str:
    """Returns a coloured line for `click.echo`.

    `notation` adds the card's printed number, and `titles` is the result of `reader_titles`.
    """
    time = local_time(event.time, "milliseconds")
    reader = "-" if isinstance(event, GapEvent) else event.reader
    facts, colour = _facts(event, notation), _colour(event)
    kind = (
        click.style(f"{event.kind:8}", fg=colour) if any(facts) else click.style(event.kind, colour)
    )
    cells = [time, printable((titles or {}).get(reader, reader)).ljust(reader_width), kind]
    return "  ".join(cells + [printable(fact) for fact in facts if fact])


def reader_titles(readers: Iterable[ReaderStatus]) -> dict[str, str]:
    """Returns what to show for each reader: its name, with its label if it has one."""
    return {one.name: f"{one.name} ({one.label})" if one.label else one.name for one in readers}


def heading(reader_width: int) -> str:
    return f"{'TIME':23}  {'READER':{reader_width}}  {'EVENT':8}  DETAILS"


def _colour(event: Event) -> str:
    if isinstance(event, GapEvent):
        return "yellow"
    if isinstance(event, TagEvent) and event.access == "denied":
        return "red"
    if isinstance(event, TagEvent) and event.kind == "arrived" and not event.fresh:
        return "yellow"
    return COLOURS.get(event.kind, "reset")


def _facts(event: Event, notation: str | None) -> list[str | None]:
    if isinstance(event, GapEvent):
        return [gap_words(event)]
    if isinstance(event, SwitchEvent):
        return [f"switch {event.switch}", event.reason]
    return _tag_facts(event, notation) if isinstance(event, TagEvent) else [event.reason]


def _tag_facts(event: TagEvent, notation: str | None) -> list[str | None]:
    number = notation and card_number(event, notation)
    return [
        f"{number} ({event.uid})" if number and number != event.uid else event.uid,
        # In quotes, so that a name cannot pass for a decision.
        event.name and json.dumps(event.name, ensure_ascii=False),
        event.access and ": ".join(filter(None, [event.access, event.denial])),
        {True: "verified", False: "not verified", None: None}[event.verified],
        event.product or event.technology,
        None if event.uid_kind == "fixed" else f"{event.uid_kind} uid",
        None if event.dwell is None else f"after {event.dwell:.1f}s",
        event.reason,
        None if event.delay is None else f"delay up to {format_duration(math.ceil(event.delay))}",
        None if event.data is None else f"data {_shorten(event.data)}",
    ]


def _shorten(data: Mapping[str, object]) -> str:
    text = json.dumps(data, ensure_ascii=False)
    return text if len(text) <= MAX_DATA_SHOWN else f"{text[: MAX_DATA_SHOWN - 3]}..."
