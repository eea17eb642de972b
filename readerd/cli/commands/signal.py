from pathlib import Path
from typing import get_args

import click

from readerd.cli.daemon_connection import reader_argument, with_hub
from readerd.cli.options import socket_option
from readerd.events import Signal


@click.command("signal")
@reader_argument
@click.argument("what", type=click.Choice(get_args(Signal), case_sensitive=False))
@socket_option
def command(reader: str, what: Signal, socket: Path | None) -> None:
    """Show ok, refused or identify with a reader's lights and sounds.

    The reader returns to idle by itself.
    """
    with_hub(socket, lambda hub: hub.reader(reader).signal(what))
