from collections.abc import Iterator
from pathlib import Path

import click

from readerd.api.hub import Hub
from readerd.api.status import HubStatus, JournalStatus, OutputStatus, ReaderStatus, TagListStatus
from readerd.cli.daemon_connection import with_hub
from readerd.cli.event_lines import COLOURS
from readerd.cli.options import json_option, socket_option
from readerd.cli.terminal import json_line, local_time, table
from readerd.values import printable

_HEADING = (
    *("READER", "STATE", "SINCE", "DRIVER", "MODEL", "FIRMWARE"),
    *("FRAMES", "BAD", "TIMEOUTS", "TAGS"),
)
_OUTPUT_HEADING = ("OUTPUT", "TYPE", "STATE", "BACKLOG", "ADDRESS")
_LISTENERS = ("socket", "http")


@click.command("status")
@json_option
@socket_option
def command(as_json: bool, socket: Path | None) -> None:
    """Show the state of the readers, the journal, the tag list and the outputs."""
    status = with_hub(socket, Hub.status)
    click.echo(json_line(status) if as_json else "\n".join(status_lines(status)))


def status_lines(status: HubStatus) -> Iterator[str]:
    online = sum(reader.state == "online" for reader in status.readers)
    yield printable(
        f"{status.node}: readerd {status.version}, up since {local_time(status.started)}, "
        f"{online} of {len(status.readers)} readers online"
    )
    yield printable(_journal_line(status.journal))
    if status.tags:
        yield from _tag_list_lines(status.tags)
    yield from _reader_lines(status.readers)
    # The socket and HTTP only listen, so there is nothing to say of them unless they fail.
    shown = [one for one in status.outputs if one.state != "ok" or one.type not in _LISTENERS]
    if shown:
        yield from _output_lines(shown)


def _reader_lines(readers: list[ReaderStatus]) -> Iterator[str]:
    rows = [list(_HEADING), *map(_row, readers)]
    if any(reader.label for reader in readers):
        for row, label in zip(rows, ["LABEL", *(one.label for one in readers)], strict=True):
            row.insert(1, printable(label or "-"))
    heading, *lines = table(rows)
    yield from ("", heading)
    for reader, line in zip(readers, lines, strict=True):
        yield line
        if reader.tampered:
            yield click.style("  tampered: its tamper switch is open", fg="red")
        yield from _indented(reader.reason)


def _output_lines(outputs: list[OutputStatus]) -> Iterator[str]:
    heading, *lines = table([_OUTPUT_HEADING, *map(_output_row, outputs)])
    yield from ("", heading)
    for output, line in zip(outputs, lines, strict=True):
        yield line
        yield from _indented(output.reason)


def _tag_list_lines(tags: TagListStatus) -> Iterator[str]:
    count = f"{tags.count} tag{'s' * (tags.count != 1)}"
    effect = {
        "stale": f"the last good list of {count} is in force",
        "missing": "every tag is denied",
    }.get(tags.state, count)
    line = printable(f"tag list {tags.path}: {tags.state}, {effect}")
    yield line if tags.state == "ok" else click.style(line, fg="red")
    for reason in tags.reason.split("\n") if tags.reason else ():
        yield from _indented(reason)


def _indented(reason: str | None) -> list[str]:
    return [f"  {printable(reason)}"] if reason else []


def _journal_line(journal: JournalStatus) -> str:
    stored = f"events {journal.first_seq} to {journal.last_seq}" if journal.first_seq else "empty"
    facts = [journal.state, journal.reason, stored]
    if journal.unstored:
        facts.append(f"{journal.unstored} not stored")
    return f"journal {journal.path or 'in memory'}: {', '.join(filter(None, facts))}"


def _row(reader: ReaderStatus) -> list[str]:
    values = [
        *(reader.name, reader.state, local_time(reader.since)),
        *(reader.driver, reader.model, reader.firmware),
        *map(str, (reader.frames, reader.bad_frames, reader.timeouts)),
        " ".join(tag.uid for tag in reader.tags),
    ]
    name, state, *rest = (printable(value or "-") for value in values)
    return [name, click.style(state, fg=COLOURS.get(state, "yellow")), *rest]


def _output_row(output: OutputStatus) -> list[str]:
    state = click.style(printable(output.state), fg="green" if output.state == "ok" else "red")
    backlog = "-" if output.backlog is None else str(output.backlog)
    name, type, address = (
        printable(one or "-") for one in (output.name, output.type, output.address)
    )
    return [name, type, state, backlog, address]
