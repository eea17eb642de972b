import asyncio
import json
from datetime import date
from functools import partial
from pathlib import Path

import click

from readerd.api.hub import Hub
from readerd.api.queries import fold_name
from readerd.cli.daemon_connection import complete_reader, with_hub
from readerd.cli.options import json_option, socket_option
from readerd.cli.terminal import say, table
from readerd.config.load import load_config
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list import cells
from readerd.core.arrivals.tag_list.editor import Editor
from readerd.core.arrivals.tag_list.file import load_table
from readerd.core.arrivals.tag_list.table import ListedTag, TagTable
from readerd.errors import DaemonError, NoCardError, UsageError
from readerd.events import TagEvent
from readerd.values import format_duration, parse_duration, printable

_MAX_AGE = 2.0

_config_option = click.option(
    "-c",
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="The YAML configuration. Without it, the daemon is asked where its list is.",
)


@click.group("tags")
def command() -> None:
    """Show and edit the tag list."""


@command.command("list")
@json_option
@_config_option
@socket_option
def list_tags(as_json: bool, config_path: Path | None, socket: Path | None) -> None:
    """Show the tags in the list's file. With --json, print one JSON object a line."""
    settings, _ = _find_list(config_path, socket)
    tags = load_table(settings)
    for warning in tags.warnings:
        say(f"readerd: warning: {warning}")
    if as_json:
        for tag in tags:
            click.echo(json.dumps(_fields(tag)))
    elif tags:
        rows = [[printable(_cell(value)) for value in _fields(tag).values()] for tag in tags]
        click.echo("\n".join(table([["ROW", "UID", "NAME", "GROUPS", "FROM", "UNTIL"], *rows])))
    else:
        say(f"readerd: {settings.file} has no tags")


@command.command("add")
@click.argument("name", type=cells.read_name, metavar="NAME")
@click.option(
    "--reader", shell_complete=complete_reader, metavar="NAME", help="Wait for the tag here."
)
@click.option("--uid", metavar="UID", help="The tag, in the list's notation, instead of --reader.")
@click.option("--groups", multiple=True, metavar="GROUPS", help="Its groups, with commas.")
@click.option("--valid-from", type=cells.read_date, metavar="DATE", help="Its first valid day.")
@click.option("--valid-until", type=cells.read_date, metavar="DATE", help="Its last valid day.")
@click.option(
    "--wait",
    type=parse_duration,
    default="1min",
    show_default=True,
    metavar="TIME",
    help="How long to wait for the tag.",
)
@_config_option
@socket_option
def add(
    name: str | None,
    reader: str | None,
    uid: str | None,
    groups: tuple[str, ...],
    valid_from: date | None,
    valid_until: date | None,
    wait: float,
    config_path: Path | None,
    socket: Path | None,
) -> None:
    """Add the next tag that arrives at a reader, or one by its uid."""
    if (reader is None) == (uid is None):
        raise UsageError("give either --reader or --uid")
    if not name:
        raise UsageError("the name is empty")
    if valid_from and valid_until and valid_from > valid_until:
        raise UsageError("--valid-from is later than --valid-until")
    settings, socket = _find_list(config_path, socket)
    editor = Editor(settings, may_create=config_path is not None)
    texts = {
        "name": name,
        "groups": ", ".join(groups),
        "valid_from": _cell(valid_from),
        "valid_until": _cell(valid_until),
    }
    if reader is not None:
        editor.check(texts)
        key = _key_of(with_hub(socket, partial(_next_arrival, reader, wait)), settings.notation)
    else:
        key = _typed_key(uid or "", settings.notation)
    editor.add(key, texts)
    say(f"added {key} to {settings.file} as {name!r}")


@command.command("remove")
@click.argument("name", required=False)
@click.option("--uid", metavar="UID", help="The tag, in the list's notation, instead of NAME.")
@click.option("--all", "every", is_flag=True, help="Remove every tag that has this name.")
@_config_option
@socket_option
def remove(
    name: str | None, uid: str | None, every: bool, config_path: Path | None, socket: Path | None
) -> None:
    """Remove a tag, by its name or its uid."""
    if bool(name and name.strip()) == bool(uid):
        raise UsageError("give either a name or --uid")
    settings, _ = _find_list(config_path, socket)

    def choose(tags: TagTable) -> list[ListedTag]:
        if uid:
            if tag := tags.find(_typed_key(uid, settings.notation)):
                return [tag]
            raise UsageError(f"{uid} is not in {settings.file}")
        wanted = fold_name(name or "")
        found = [tag for tag in tags if fold_name(tag.name or "") == wanted]
        if not found:
            raise UsageError(f"no tag in {settings.file} is named {name!r}; a uid needs --uid")
        if len(found) > 1 and not every:
            uids = ", ".join(tag.uid for tag in found[:10])
            raise UsageError(f"{len(found)} tags are named {name!r} ({uids}); give --uid or --all")
        return found

    for tag in Editor(settings).remove(choose):
        say(f"removed {tag.uid} from {settings.file}" + (f": {tag.name!r}" if tag.name else ""))


def _find_list(config_path: Path | None, socket: Path | None) -> tuple[TagSettings, Path | None]:
    """Returns the list's settings, and the socket of the daemon that uses it."""
    if config_path:
        config = load_config(config_path)
        settings, socket = config.tags, socket or config.socket
    else:
        try:
            status = with_hub(socket, Hub.status).tags
        except DaemonError as error:
            raise DaemonError(f"{error}; without a daemon, give -c FILE") from None
        settings = TagSettings(file=Path(status.path), notation=status.notation) if status else None
    if settings is None:
        raise UsageError("no tag list is configured; add 'tags: FILE.csv' to the configuration")
    return settings, socket


async def _next_arrival(reader: str, seconds: float, hub: Hub) -> TagEvent:
    async with hub.subscribe(readers=[reader], kinds=["arrived"], max_age=_MAX_AGE) as events:
        say(f"Hold the tag to {reader}. If it lies there already, take it away first.")
        try:
            async with asyncio.timeout(seconds):
                async for event in events:
                    if isinstance(event, TagEvent) and event.fresh:
                        return event
        except TimeoutError:
            pass
    raise NoCardError(f"no tag arrived at {reader} within {format_duration(seconds)}")


def _key_of(arrival: TagEvent, notation: str) -> str:
    if arrival.uid_kind == "random":
        raise UsageError(
            f"{arrival.uid} is a random uid, as phones and some cards send: it changes each time"
        )
    if key := cells.key_of(arrival.uid, arrival.uid_kind, notation):
        return key
    raise UsageError(f"{arrival.uid} has no number in {notation}, the list's notation")


def _typed_key(uid: str, notation: str) -> str:
    try:
        return cells.read_uid(uid.strip(), notation)
    except ValueError as error:
        raise UsageError(f"--uid: {error}") from None


def _fields(tag: ListedTag) -> dict[str, object]:
    groups, first, last = tag.rights
    return {
        "row": tag.row,
        "uid": tag.uid,
        "name": tag.name,
        "groups": sorted(groups),
        "valid_from": first and first.isoformat(),
        "valid_until": last and last.isoformat(),
    }


def _cell(value: object) -> str:
    return ", ".join(value) if isinstance(value, list) else str(value or "")
