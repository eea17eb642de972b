import asyncio
import fcntl
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

import click

from readerd.api.hub import Hub
from readerd.cli.daemon_connection import reader_names, readers_option, with_hub
from readerd.cli.event_lines import event_line
from readerd.cli.options import json_option, kinds_option, notation_choice, socket_option
from readerd.cli.terminal import json_line, say
from readerd.events import Kind
from readerd.values import parse_duration


@click.command("watch")
@json_option
@click.option("--since", metavar="CURSOR", help="Start after this event; 0 replays the journal.")
@click.option(
    "--max-age", type=parse_duration, metavar="TIME", help="Leave out older events, such as 2s."
)
@readers_option
@kinds_option
@click.option("--notation", type=notation_choice, help="Show card numbers in this notation too.")
@socket_option
def command(
    as_json: bool,
    since: str | None,
    max_age: float | None,
    readers: tuple[str, ...],
    kinds: tuple[Kind, ...],
    notation: str | None,
    socket: Path | None,
) -> None:
    """Follow events as they happen.

    It goes on through a restart of the daemon, until Ctrl-C.
    """
    if as_json and notation:
        say("readerd: --notation does not change JSON, where a uid is always hex")

    async def follow(hub: Hub) -> None:
        _cancel_when_nobody_reads()
        async with hub.subscribe(
            readers=readers or None, kinds=kinds or None, since=since, max_age=max_age
        ) as events:
            width = 0 if as_json else max(map(len, readers or await reader_names(hub)), default=0)
            if sys.stderr.isatty():
                say("Watching; Ctrl-C ends it.")
            async for event in events:
                if as_json:
                    click.echo(json_line(event))
                else:
                    click.echo(event_line(event, notation=notation, reader_width=width))

    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        with_hub(socket, follow)


def _cancel_when_nobody_reads() -> None:
    """So that `watch | head -1` ends with the first event, and not with the second."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    with suppress(OSError):
        out = sys.stdout.fileno()
        is_pipe = stat.S_ISFIFO(os.fstat(out).st_mode)
        if task and is_pipe and fcntl.fcntl(out, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY:
            # The writing end of a pipe counts as readable once its other end is closed.
            loop.add_reader(out, lambda: loop.remove_reader(out) and task.cancel())
