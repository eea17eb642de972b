import asyncio
import fcntl
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

import click

from readerd.api.hub import Hub
from readerd.cli.daemon_connection import readers_option, with_hub
from readerd.cli.event_lines import event_line, reader_titles
from readerd.cli.event_program import MAX_JOBS, EventProgram, parse_program
from readerd.cli.options import json_option, kinds_option, notation_choice, socket_option
from readerd.cli.signals import until_signal
from readerd.cli.terminal import json_line, say
from readerd.errors import UsageError
from readerd.events import Event, GapEvent, Kind
from readerd.values import parse_duration

_EXEC_TIMEOUT = 30.0
_STDERR = 2


@click.command("watch")
@json_option
@click.option("--since", metavar="CURSOR", help="Start after this event; 0 replays the journal.")
@click.option(
    "--max-age", type=parse_duration, metavar="TIME", help="Leave out older events, such as 2s."
)
@readers_option
@kinds_option
@click.option("--notation", type=notation_choice, help="Show card numbers in this notation too.")
@click.option(
    "--exec",
    "program",
    metavar="PROGRAM",
    help="Run this for each event, with the event on stdin and in READERD_ variables.",
)
@click.option(
    "--exec-timeout",
    type=parse_duration,
    metavar="TIME",
    help="End a program after this long. By default, 30s.",
)
@click.option(
    "--exec-jobs",
    type=click.IntRange(1, MAX_JOBS),
    metavar="N",
    help="How many programs run at once. By default, 1.",
)
@socket_option
def command(
    as_json: bool,
    since: str | None,
    max_age: float | None,
    readers: tuple[str, ...],
    kinds: tuple[Kind, ...],
    notation: str | None,
    program: str | None,
    exec_timeout: float | None,
    exec_jobs: int | None,
    socket: Path | None,
) -> None:
    """Follow events as they happen.

    It goes on through a restart of the daemon, until Ctrl-C.
    """
    if as_json and notation:
        say("readerd: --notation does not change JSON, where a uid is always hex")
    runner = _runner(program, exec_timeout, exec_jobs, as_json, max_age)
    if runner and max_age is None and since is None:
        say("readerd: without --max-age, the program also runs for events that have grown old")

    async def follow(hub: Hub) -> None:
        _cancel_when_nobody_reads()
        async with hub.subscribe(
            readers=readers or None, kinds=kinds or None, since=since, max_age=max_age
        ) as events:
            titles = {} if as_json else reader_titles((await hub.status()).readers)
            width = max((len(titles.get(name, name)) for name in readers or titles), default=0)
            if sys.stderr.isatty():
                say("Watching; Ctrl-C ends it.")

            def show(event: Event) -> bool:
                """Prints the event, and returns whether it is one for the program."""
                if as_json:
                    click.echo(json_line(event))
                else:
                    line = event_line(event, notation=notation, reader_width=width, titles=titles)
                    click.echo(line)
                # A gap passes every filter, but a program for arrivals must not run for it.
                return not (kinds and isinstance(event, GapEvent))

            if runner:
                await until_signal(runner.run_for_each(events, show))
            else:
                async for event in events:
                    show(event)

    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        with_hub(socket, follow)


def _runner(
    program: str | None,
    timeout: float | None,
    jobs: int | None,
    as_json: bool,
    max_age: float | None,
) -> EventProgram | None:
    if program is None:
        if timeout is not None or jobs:
            raise UsageError("--exec-timeout and --exec-jobs go with --exec")
        return None
    if timeout == 0:
        raise UsageError("--exec-timeout: should be more than 0")
    stdout = _STDERR if as_json else None
    return EventProgram(
        parse_program(program), timeout or _EXEC_TIMEOUT, jobs or 1, stdout, max_age
    )


def _cancel_when_nobody_reads() -> None:
    """Cancels this task when stdout's pipe closes, so that `watch | head -1` ends at once."""
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    with suppress(OSError):
        out = sys.stdout.fileno()
        is_pipe = stat.S_ISFIFO(os.fstat(out).st_mode)
        if task and is_pipe and fcntl.fcntl(out, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY:
            # The writing end of a pipe counts as readable once its other end is closed.
            loop.add_reader(out, lambda: loop.remove_reader(out) and task.cancel())
