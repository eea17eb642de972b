from pathlib import Path

import click

from readerd.cli.options import config_option, json_option
from readerd.config.load import load_config


@click.command("check")
@config_option
@json_option
def command(config_path: Path, as_json: bool) -> None:
    """Validate a configuration, without opening any port."""
    config = load_config(config_path)
    if as_json:
        click.echo(config.model_dump_json(indent=2))
    else:
        click.echo(f"{config_path}: ok", err=True)
