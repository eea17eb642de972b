import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from pydantic_core import to_jsonable_python

from readerd.api.hub import Hub
from readerd.cli.command_help import command_help, command_list
from readerd.cli.daemon_connection import complete_reader, completions, with_hub
from readerd.cli.options import json_option, socket_option
from readerd.cli.terminal import say, table
from readerd.command import CommandInfo
from readerd.errors import UnsupportedError, UsageError
from readerd.values import printable, suggestion, to_hex


def _complete_command(ctx: click.Context, _: click.Parameter, incomplete: str) -> list[str]:
    async def names(hub: Hub) -> list[str]:
        return [info.name for info in await hub.reader(ctx.params["reader"]).commands()]

    return completions(ctx, incomplete, names)


def _complete_parameter(ctx: click.Context, _: click.Parameter, incomplete: str) -> list[str]:
    async def names(hub: Hub) -> list[str]:
        info = await _find(hub, ctx.params["reader"], ctx.params["name"])
        return [f"{name}=" for name in info.parameters.get("properties", {})]

    return completions(ctx, incomplete, names)


@click.command("call", add_help_option=False)
@click.argument("reader", required=False, metavar="READER", shell_complete=complete_reader)
@click.argument("name", required=False, metavar="[COMMAND]", shell_complete=_complete_command)
@click.argument("pairs", nargs=-1, metavar="[NAME=VALUE]...", shell_complete=_complete_parameter)
@click.option("--force", is_flag=True, help="Allow what can lock a card or disable the reader.")
@json_option
@socket_option
@click.option("-h", "--help", "explain", is_flag=True, help="Show this, or the help of COMMAND.")
@click.pass_context
def command(
    ctx: click.Context,
    reader: str | None,
    name: str | None,
    pairs: tuple[str, ...],
    force: bool,
    as_json: bool,
    socket: Path | None,
    explain: bool,
) -> None:
    """Run one of a reader's own commands.

    With no COMMAND, list them. `readerd call READER COMMAND --help` explains one.
    """
    if explain and name is None:
        click.echo(ctx.get_help())
    elif reader is None:
        ctx.fail("Missing argument 'READER'.")
    elif name is None:
        commands = with_hub(socket, lambda hub: hub.reader(reader).commands())
        if as_json:
            click.echo(json.dumps(_as_data(commands)))
        elif commands:
            click.echo(command_list(commands))
        else:
            say(f"{reader} has no commands")
    elif explain:
        click.echo(command_help(reader, with_hub(socket, lambda hub: _find(hub, reader, name))))
    else:
        parameters = _parameters(pairs)
        result = with_hub(
            socket, lambda hub: hub.reader(reader).call(_normalize(name), force=force, **parameters)
        )
        if as_json:
            click.echo(json.dumps(_as_data(result)))
        elif result is not None:
            rows = list(_rows(_as_data(result)))
            click.echo("\n".join(line.strip() for line in table(rows)))


def _normalize(name: str) -> str:
    return name.lower().replace("-", "_")


async def _find(hub: Hub, reader: str, name: str) -> CommandInfo:
    commands = {info.name: info for info in await hub.reader(reader).commands()}
    if _normalize(name) not in commands:
        raise UnsupportedError(f"{reader} has no command {name!r}; {suggestion(name, commands)}")
    return commands[_normalize(name)]


def _parameters(pairs: tuple[str, ...]) -> dict[str, Any]:
    """Values stay text, and the daemon reads each as its declaration says."""
    parameters: dict[str, Any] = {}
    for number, pair in enumerate(pairs, 1):
        if not (match := re.fullmatch(r"([\w-]+)=(.*)", pair, re.DOTALL)):
            # It may be a key, so it is not repeated.
            raise UsageError(f"parameter {number} should have the form NAME=VALUE")
        name = _normalize(match[1])
        if name in parameters:
            raise UsageError(f"{name} is given twice")
        if name == "force":
            raise UsageError("force is not a parameter; add --force")
        parameters[name] = match[2]
    return parameters


def _as_data(result: object) -> object:
    if isinstance(result, list | tuple):
        return [_as_data(item) for item in result]
    return to_hex(result) if isinstance(result, bytes) else to_jsonable_python(result)


def _rows(value: object, *place: str) -> Iterator[tuple[str, str]]:
    """Each plain value, with the names that lead to it."""
    if value and isinstance(value, dict):
        for name, item in value.items():
            yield from _rows(item, *place, str(name))
    elif isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        for number, item in enumerate(value):
            yield from _rows(item, *place, str(number))
    else:
        yield printable(".".join(place)), printable(_text(value))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value in (None, [], {}):
        return "-"
    return ", ".join(map(_text, value)) if isinstance(value, list) else str(value)
