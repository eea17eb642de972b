"""Finds the subcommand, and turns errors into an exit status."""

import pkgutil
from importlib import import_module

import click

from readerd.cli import commands
from readerd.errors import ConfigError, ReaderdError, UsageError


class _Subcommands(click.Group):
    """Imports only the subcommand that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ReaderdError as error:
            for line in str(error).splitlines():
                click.echo(f"readerd: {line}", err=True)
            ctx.exit(2 if isinstance(error, ConfigError | UsageError) else 1)


@click.group("readerd", cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="readerd", message="readerd %(version)s")
def cli() -> None:
    """Tag events and card access for industrial RFID readers."""


def main() -> None:
    cli(prog_name="readerd")
