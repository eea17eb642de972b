import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import click

from readerd.api.hub import Hub
from readerd.api.traffic import TrafficStream
from readerd.captures.format import Entry, Writer
from readerd.cli.daemon_connection import reader_argument, with_hub
from readerd.cli.options import socket_option
from readerd.cli.private_file import check_writable
from readerd.cli.signals import until_signal
from readerd.cli.terminal import say
from readerd.events import format_time


@click.command("capture")
@reader_argument
@click.option("-o", "--output", type=Path, metavar="FILE", help="Write there, not to stdout.")
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@click.option("--seconds", type=click.FloatRange(0, 1e9), metavar="N", help="Stop after this long.")
@socket_option
def command(
    reader: str, output: Path | None, overwrite: bool, seconds: float | None, socket: Path | None
) -> None:
    """Record a reader's traffic, with keys and passwords redacted.

    The daemon must be running. Ctrl-C ends the capture.
    """
    if output:
        check_writable(output, overwrite)

    async def record(hub: Hub) -> None:
        status = await hub.status()
        async with hub._backend.traffic(reader) as traffic:
            own = next(other for other in status.readers if other.name == reader)
            notes = {
                "origin": f"recorded by readerd {status.version}",
                "recorded": format_time(datetime.now(UTC)),
                "model": own.model,
                "firmware": own.firmware,
            }
            with _opened(output, overwrite) as file:
                writer = Writer(file, own.driver, traffic.settings, notes)
                await until_signal(_copy(reader, traffic, writer), seconds)
        say(f"Captured {writer.frames} frames.")

    with_hub(socket, record)


async def _copy(reader: str, traffic: TrafficStream, writer: Writer) -> None:
    say(f"Capturing {reader}; Ctrl-C ends it.")
    async for item in traffic:
        comment = item.summary + (", with blanks" if item.has_blanks else "")
        if not writer.add(Entry(item.time, item.direction, item.data), comment):
            say("The capture has reached its maximum size.")
            return
    say("The daemon has stopped this reader.")


@contextmanager
def _opened(path: Path | None, overwrite: bool) -> Iterator[BinaryIO]:
    if path is None:
        yield sys.stdout.buffer
        return
    # Only the owner may read a capture, because it shows whose card was where.
    flags = os.O_WRONLY | os.O_CREAT | (os.O_TRUNC if overwrite else os.O_EXCL)
    with os.fdopen(os.open(path, flags, 0o600), "wb") as file:
        yield file
