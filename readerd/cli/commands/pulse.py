from pathlib import Path

import click

from readerd.cli.daemon_connection import complete_output, request
from readerd.cli.options import socket_option
from readerd.cli.terminal import say


@click.command("pulse")
@click.argument("switch", shell_complete=complete_output("switch"))
@socket_option
def command(switch: str, socket: Path | None) -> None:
    """Turn a switch on for its pulse time, as a granted tag does."""
    request(socket, "pulse", {"switch": switch})
    say(f"{switch} is on, until its pulse ends")
