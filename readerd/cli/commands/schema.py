import json

import click

from readerd.config.schema import config_schema


@click.command("schema")
def command() -> None:
    """Print the configuration's JSON Schema, for editors."""
    click.echo(json.dumps(config_schema(), indent=2))
