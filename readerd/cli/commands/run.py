import asyncio
from pathlib import Path

import click

from readerd.cli.options import config_option
from readerd.config.load import load_config
from readerd.service import daemon
from readerd.service.logs import configure_logs


@click.command("run")
@config_option
@click.option("--print", "print_events", is_flag=True, help="Write each event to stdout as JSON.")
def command(config_path: Path, print_events: bool) -> None:
    """Run the daemon."""
    configure_logs()
    asyncio.run(daemon.run(load_config(config_path), print_events=print_events))
