"""Finds the subcommand, and turns errors into an exit status."""

import ast
import inspect
import io
import os
import pkgutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import click
from click.shell_completion import CompletionItem

from readerd.cli import commands
from readerd.cli.terminal import say
from readerd.errors import ConfigError, ReaderdError, UsageError
from readerd.values import suggestion

_INTERRUPTED = 128 + signal.SIGINT


class _Subcommands(click.Group):
    """Imports only the subcommand that is asked for."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(module.name for module in pkgutil.iter_modules(commands.__path__))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        names = self.list_commands(ctx)
        if cmd_name in names:
            return _load(cmd_name)
        if not ctx.resilient_parsing:
            ctx.fail(f"there is no command {cmd_name!r}; {suggestion(cmd_name, names)}")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, _summary(name)) for name in self.list_commands(ctx)])

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [name for name in self.list_commands(ctx) if name.startswith(incomplete)]
        options = click.Command.shell_complete(self, ctx, incomplete)
        return [CompletionItem(name, help=_summary(name)) for name in names] + options

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _exit_status(ctx):  # --help and --version print from here
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
            ctx.color = False
        with _exit_status(ctx):
            super().invoke(ctx)
            if sys.stdout:
                sys.stdout.flush()


def _load(name: str) -> click.Command:
    command: click.Command = import_module(f"{commands.__name__}.{name}").command
    return command


def _summary(name: str) -> str:
    """Reads a subcommand's summary from its source: importing them all would load the daemon."""
    text = None
    with suppress(OSError):
        source = Path(commands.__path__[0], f"{name}.py").read_bytes()
        for node in ast.parse(source).body:
            if isinstance(node, ast.FunctionDef) and node.name == "command":
                text = ast.get_docstring(node)
    return " ".join(inspect.cleandoc(text or _load(name).help or "").split("\n\n")[0].split())


@contextmanager
def _exit_status(ctx: click.Context) -> Iterator[None]:
    try:
        yield
    except ReaderdError as error:
        message = str(error).replace("needs force", "needs --force")
        for line in message.split("\n") if isinstance(error, ConfigError) else [message]:
            say(f"readerd: {line}")
        ctx.exit(2 if isinstance(error, ConfigError | UsageError) else 1)
    except click.UsageError as error:
        if "unexpected extra argument" in error.message:  # do not show them: they may be a key
            raise click.UsageError("too many arguments; put spaces in quotes", error.ctx) from None
        raise
    except KeyboardInterrupt:
        ctx.exit(_INTERRUPTED)
    except BrokenPipeError:
        _drop_output()
        ctx.exit(0)
    except OSError as error:
        _drop_output()
        say(": ".join(map(str, filter(None, ["readerd", error.filename, error.strerror or error]))))
        ctx.exit(1)


def _drop_output() -> None:
    """Discards output that cannot be written, or Python would report the error again at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group("readerd", cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="readerd", message="readerd %(version)s")
def cli() -> None:
    """Tag events and card access for industrial RFID readers."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    cli(prog_name="readerd")
