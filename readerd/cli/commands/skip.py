from pathlib import Path

import click

from readerd.cli.daemon_connection import complete_output, request
from readerd.cli.event_lines import event_line
from readerd.cli.options import json_option, socket_option
from readerd.cli.terminal import json_line, say
from readerd.events import parse_event


@click.command("skip")
@click.argument("webhook", shell_complete=complete_output("webhook"))
@json_option
@socket_option
def command(webhook: str, as_json: bool, socket: Path | None) -> None:
    """Skip the event that a webhook is stuck on, and print it.

    The endpoint never gets that event. It stays in the journal.
    """
    skipped = request(socket, "skip", {"webhook": webhook})
    say(f"{webhook} skipped one event")
    if event := parse_event(skipped["event"]):
        click.echo(json_line(event) if as_json else event_line(event))
