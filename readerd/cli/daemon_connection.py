"""Connects subcommands and shell completion to the daemon."""

import asyncio
import re
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import click

from readerd.api.hub import Hub
from readerd.client import connect
from readerd.client.connections import Connections
from readerd.errors import ReaderdError, UnsupportedError, UsageError
from readerd.rpc.paths import client_socket

T = TypeVar("T")

_COMPLETION_TIMEOUT = 2.0
# How the previous release refuses a method, a parameter or a kind of event that came after it.
_TOO_NEW = re.compile(
    r"there is no method '|wait: unknown; known: reader, timeout, uid"
    r"|(names|access): unknown; known: end, kinds, "
    r"|kinds\.[0-9]+: should be 'arrived'"
)


def with_hub(socket: Path | None, work: Callable[[Hub], Awaitable[T]]) -> T:
    """Connects to the daemon, and returns the result of `work`."""

    async def connected() -> T:
        async with connect(socket) as hub:
            return await work(hub)

    return _run(connected())


def request(socket: Path | None, method: str, params: dict[str, Any]) -> Any:
    """Calls a method of the socket that `Hub` does not have, and returns its result."""

    async def connected() -> Any:
        with closing(Connections(client_socket(socket))) as connections:
            return await (await connections.shared()).request(method, params)

    return _run(connected())


def _run(work: Coroutine[Any, Any, T]) -> T:
    try:
        return asyncio.run(work)
    except UsageError as error:
        if not _TOO_NEW.match(str(error)):
            raise
        raise UnsupportedError(
            "the running daemon is an older release, which cannot do this; upgrade and restart it"
        ) from None


async def reader_names(hub: Hub) -> list[str]:
    return [reader.name for reader in (await hub.status()).readers]


def completions(
    ctx: click.Context, incomplete: str, ask: Callable[[Hub], Awaitable[list[str]]]
) -> list[str]:
    """Returns completions from the daemon, or none if it does not answer."""
    try:
        words = with_hub(
            ctx.params.get("socket"), lambda hub: asyncio.wait_for(ask(hub), _COMPLETION_TIMEOUT)
        )
    except (ReaderdError, TimeoutError):
        return []
    return [word for word in words if word.startswith(incomplete) and word.isprintable()]


def complete_reader(ctx: click.Context, _: click.Parameter, incomplete: str) -> list[str]:
    return completions(ctx, incomplete, reader_names)


def complete_output(type: str) -> Callable[[click.Context, click.Parameter, str], list[str]]:
    """Returns a function that completes the names of the outputs of this type."""

    async def names(hub: Hub) -> list[str]:
        return [output.name for output in (await hub.status()).outputs if output.type == type]

    return lambda ctx, _, incomplete: completions(ctx, incomplete, names)


reader_argument = click.argument("reader", shell_complete=complete_reader)
readers_option = click.option(
    "--reader",
    "readers",
    multiple=True,
    metavar="NAME",
    shell_complete=complete_reader,
    help="Only this reader. May be repeated.",
)
