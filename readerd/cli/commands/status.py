from collections.abc import Iterator
from pathlib import Path

import click

from readerd.api.hub import Hub
from readerd.api.status import HubStatus, JournalStatus, ReaderStatus
from readerd.cli.daemon_connection import with_hub
from readerd.cli.event_lines import COLOURS
from readerd.cli.options import json_option, socket_option
from readerd.cli.terminal import json_line, local_time, table
from readerd.values import printable

_HEADING = (
    *("READER", "STATE", "SINCE", "DRIVER", "MODEL", "FIRMWARE"),
    *("FRAMES", "BAD", "TIMEOUTS", "TAGS"),
)


@click.command("status")
@json_option
@socket_option
def command(as_json: bool, socket: Path | None) -> None:
    """Show the state of each reader."""
    status = with_hub(socket, Hub.status)
    click.echo(json_line(status) if as_json else "\n".join(status_lines(status)))


def status_lines(status: HubStatus) -> Iterator[str]:
    online = sum(reader.state == "online" for reader in status.readers)
    yield printable(
        f"{status.node}: readerd {status.version}, up since {local_time(status.started)}, "
        f"{online} of {len(status.readers)} readers online"
    )
    yield printable(_journal_line(status.journal))
    yield ""
    heading, *lines = table([_HEADING, *map(_row, status.readers)])
    yield heading
    for reader, line in zip(status.readers, lines, strict=True):
        yield line
        if reader.reason:
            yield f"  {printable(reader.reason)}"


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
