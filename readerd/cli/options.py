"""Options that several subcommands share."""

from pathlib import Path

import click

config_option = click.option(
    "-c",
    "--config",
    "config_path",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="The YAML configuration.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
