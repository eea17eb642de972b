"""Options that several subcommands share."""

from pathlib import Path
from typing import Literal, get_args

import click

from readerd.events import ReaderKind, SwitchKind, TagKind
from readerd.uid import NOTATIONS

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
socket_option = click.option(
    "--socket",
    type=click.Path(path_type=Path, readable=False),
    metavar="PATH",
    help="The daemon's socket. By default READERD_SOCKET, or the usual places.",
)
notation_choice = click.Choice(NOTATIONS, case_sensitive=False)
kinds_option = click.option(
    "--kind",
    "kinds",
    multiple=True,
    type=click.Choice(get_args(Literal[TagKind, ReaderKind, SwitchKind]), case_sensitive=False),
    help="Only events of this kind. May be repeated.",
)
