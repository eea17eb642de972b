import re
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import click

from readerd.api.event_csv import csv_lines
from readerd.api.event_words import card_number
from readerd.api.hub import Hub
from readerd.cli.daemon_connection import readers_option, with_hub
from readerd.cli.event_lines import event_line, heading, reader_titles
from readerd.cli.options import kinds_option, notation_choice, socket_option
from readerd.cli.terminal import json_line, say
from readerd.cli.time_arguments import parse_time
from readerd.errors import UsageError
from readerd.events import Event, GapEvent, Kind, TagEvent
from readerd.uid import from_notation, to_notation
from readerd.values import suggestion

MAX_LAST = 100_000


def _time(text: str) -> datetime:
    return parse_time(text, datetime.now(UTC))


def _time_or_cursor(text: str) -> datetime | str:
    """Accepts 0 and full cursors. Any other bare number is probably a duration without its unit."""
    return text if re.fullmatch(r"0|[0-9a-z]{8}:[0-9]+", text) else _time(text)


@click.command("history")
@click.option(
    "--since",
    type=_time_or_cursor,
    metavar="TIME",
    help="From this time on, such as 2h, yesterday, 14:30 or 2026-03-02; or after this cursor.",
)
@click.option("--until", type=_time, metavar="TIME", help="Before this time.")
@readers_option
@kinds_option
@click.option(
    "--uid", "uids", multiple=True, metavar="UID", help="Only this card. May be repeated."
)
@click.option(
    "--notation", type=notation_choice, help="The notation of --uid, and the one to show."
)
@click.option(
    "--name",
    "names",
    multiple=True,
    metavar="NAME",
    help="Only this name. May be repeated.",
)
@click.option(
    "--access",
    type=click.Choice(["granted", "denied"], case_sensitive=False),
    help="Only arrivals with this decision.",
)
@click.option("--last", type=click.IntRange(1, MAX_LAST), metavar="N", help="Only the newest N.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@socket_option
def command(
    since: datetime | str | None,
    until: datetime | None,
    readers: tuple[str, ...],
    kinds: tuple[Kind, ...],
    uids: tuple[str, ...],
    notation: str | None,
    names: tuple[str, ...],
    access: Literal["granted", "denied"] | None,
    last: int | None,
    as_json: bool,
    as_csv: bool,
    socket: Path | None,
) -> None:
    """Show past events, oldest first, as a table, JSON lines or CSV."""
    start, cursor = (None, since) if isinstance(since, str) else (since, None)
    if as_json and as_csv:
        raise UsageError("give --json or --csv, not both")
    if start and until and start >= until:
        raise UsageError("--since should be earlier than --until")
    if last and cursor:
        raise UsageError("--last does not go with a cursor; give --since a time")
    # Some notations hold only part of a uid, so the daemon cannot look those up.
    by_number = notation if uids and notation != "hex" else None
    numbers = {to_notation(from_notation(uid, by_number), by_number) for uid in uids if by_number}

    async def show(hub: Hub) -> None:
        events = hub.history(
            readers=readers or None,
            kinds=kinds or None,
            uids=uids if uids and not by_number else None,
            names=names or None,
            access=access,
            start=start,
            end=until,
            since=cursor,
            newest_first=bool(last),
        )
        if by_number:
            events = (event async for event in events if _has_number(event, by_number, numbers))
        titles = reader_titles((await hub.status()).readers)
        width = max(map(len, ["READER", *(titles.get(one, one) for one in readers or titles)]))
        if last:
            events = _newest(events, last)
        if as_csv:
            count = -1  # the header is no event
            async for line in csv_lines(events, notation):
                count += 1
                click.echo(line)
        else:
            count = 0
            async for event in events:
                if not count and not as_json:
                    click.echo(heading(width))
                count += 1
                click.echo(
                    json_line(event)
                    if as_json
                    else event_line(event, notation=notation, reader_width=width, titles=titles)
                )
        if not count:
            hint = _hint(readers, list(titles), () if notation else uids, names)
            say(f"readerd: no events match{hint}")

    with_hub(socket, show)


def _has_number(event: Event, notation: str, numbers: set[str | None]) -> bool:
    if isinstance(event, TagEvent):
        return card_number(event, notation) in numbers
    return isinstance(event, GapEvent)


async def _newest(newest_first: AsyncIterator[Event], count: int) -> AsyncIterator[Event]:
    events = []
    async for event in newest_first:
        events.append(event)
        if len(events) == count:
            break
    for event in reversed(events):
        yield event


def _hint(
    readers: tuple[str, ...], known: list[str], uids: tuple[str, ...], names: tuple[str, ...]
) -> str:
    for reader in readers:
        if reader not in known:
            return f"; there is no reader {reader!r}; {suggestion(reader, known)}"
    if any(uid.isdecimal() for uid in uids):
        return "; --uid was read as hex, so add --notation if it is the number on the card"
    return "; --name takes a whole name" if names else ""
