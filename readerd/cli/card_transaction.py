"""What the subcommands that use a card share: options, a timeout, progress and the outcome."""

import re
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import click

from readerd.api.card import Card, Progress
from readerd.api.hub import Hub
from readerd.cli.daemon_connection import with_hub
from readerd.cli.terminal import say
from readerd.errors import ReaderdError
from readerd.values import parse_duration

T = TypeVar("T")

LARGEST_CARD = 8192
"""The number of units to assume for the timeout when a whole card is read."""

_OUTCOMES = {
    "not_written": "nothing was written",
    "partial": "only the first part was written",
    "unknown": "it is unknown what was written",
}
_BAR = 30


def _parse_number(text: str | int) -> int:
    if not (match := re.fullmatch(r"0x([0-9a-f]{1,8})|([0-9]{1,9})", str(text).strip().lower())):
        raise ValueError("expected a whole number, in decimal or with 0x")
    return int(match[1], 16) if match[1] else int(match[2])


address_argument = click.argument("address", type=_parse_number)
count_option = click.option(
    "--count", type=_parse_number, default=1, metavar="N", help="How many units. By default, 1."
)
uid_option = click.option("--uid", metavar="UID", help="Use only the card with this uid.")
wait_option = click.option(
    "--wait",
    type=parse_duration,
    default="0s",
    metavar="TIME",
    help="Wait this long for the card, such as 30s. By default, it must be there.",
)
key_option = click.option(
    "--key",
    metavar="NAME_OR_HEX",
    help="A key from the configuration, or hex. By default, the factory key.",
)
keys_option = click.option(
    "--key",
    "keys",
    multiple=True,
    metavar="NAME_OR_HEX",
    help="A key to try before the configured ones and the factory key. May be repeated.",
)
key_type_option = click.option(
    "--key-type",
    type=click.Choice(["A", "B"], case_sensitive=False),
    default="A",
    metavar="A_OR_B",
    help="Which key of a MIFARE Classic sector. By default, A.",
)
force_option = click.option(
    "--force", is_flag=True, help="Also write what can lock the card for good."
)


def timeout_for(units: int) -> float:
    """Returns a transaction's timeout in seconds. A slow PLC moves only a few bytes a second."""
    return min(30 + units / 4, 3600)


def with_card(
    socket: Path | None,
    reader: str,
    uid: str | None,
    work: Callable[[Card], Awaitable[T]],
    *,
    units: int,
    writes: bool = False,
    wait: float = 0,
) -> T:
    """Runs `work` in a transaction. With `writes`, every error also says what was written."""
    outcome = "not_written"

    async def transact(hub: Hub) -> T:
        nonlocal outcome
        if wait and sys.stderr and sys.stderr.isatty():
            say(f"Waiting up to {wait:g} s for {uid or 'a card'} on {reader}; Ctrl-C ends it.")
        timeout = timeout_for(units)
        async with hub.reader(reader).transaction(uid=uid, timeout=timeout, wait=wait) as card:
            if uid is None:
                await _say_which_of_several(hub, reader, card)
            outcome = "unknown"
            return await work(card)

    try:
        return with_hub(socket, transact)
    except KeyboardInterrupt:
        if writes:
            say(f"readerd: interrupted; {_OUTCOMES[outcome]}")
        raise
    except ReaderdError as error:
        if not writes or re.search(r"; [^;]*written", str(error)):
            raise
        # An error without an outcome came before any write: the daemon sets one on all others.
        raise type(error)(f"{error}; {_OUTCOMES[error.outcome or 'not_written']}") from None


async def _say_which_of_several(hub: Hub, reader: str, card: Card) -> None:
    tags = [tag for one in (await hub.status()).readers if one.name == reader for tag in one.tags]
    if len(tags) > 1:
        others = ", ".join(tag.uid for tag in tags if tag.uid != card.uid)
        say(f"several cards are on {reader}: using {card.uid}, not {others}; choose with --uid")


@contextmanager
def progress_bar(label: str) -> Iterator[Progress | None]:
    """Shows a bar if stderr is a terminal, and erases it at the end."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    shown = ""

    def show(done: int, total: int) -> None:
        nonlocal shown
        shown = f"{label} [{'#' * (_BAR * done // max(total, 1)):{_BAR}}] {done}/{total}"
        click.echo(f"\r{shown}", nl=False, err=True)

    try:
        yield show
    finally:
        if shown:
            click.echo(f"\r{' ' * len(shown)}\r", nl=False, err=True)


def address_list(addresses: list[int]) -> str:
    """Returns the addresses as ranges, such as "0, 4-7"."""
    members = set(addresses)
    starts = sorted(address for address in members if address - 1 not in members)
    ends = sorted(address for address in members if address + 1 not in members)
    runs = zip(starts, ends, strict=True)
    return ", ".join(str(start) if start == end else f"{start}-{end}" for start, end in runs)


def say_by_cause(what: str, unit: str, causes: dict[int, str]) -> None:
    """One line for each cause, with the addresses that have it."""
    addresses: dict[str, list[int]] = {}
    for address, cause in causes.items():
        addresses.setdefault(cause, []).append(address)
    for cause, group in addresses.items():
        say(f"{what} {unit}{'s' * (len(group) > 1)} {address_list(group)}: {cause}")
