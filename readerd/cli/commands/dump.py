import sys
from pathlib import Path

import click

from readerd.api.card import Card
from readerd.cards.classic import BLOCKS
from readerd.cards.dump import Dump
from readerd.cards.dump_file import to_json, to_mfd
from readerd.cli import card_transaction
from readerd.cli.daemon_connection import reader_argument
from readerd.cli.options import socket_option
from readerd.cli.private_file import check_writable, write_private
from readerd.cli.terminal import say
from readerd.errors import CardError, UnsupportedError, UsageError


@click.command("dump")
@reader_argument
@click.argument("file", required=False, type=click.Path(readable=False, allow_dash=True))
@click.option(
    "--format",
    "form",
    type=click.Choice(["json", "mfd"], case_sensitive=False),
    help="By default mfd, the raw image of a MIFARE Classic, if FILE ends in .mfd; else json.",
)
@card_transaction.keys_option
@card_transaction.uid_option
@card_transaction.wait_option
@click.option("--overwrite", is_flag=True, help="Replace FILE if it exists.")
@socket_option
def command(
    reader: str,
    file: str | None,
    form: str | None,
    keys: tuple[str, ...],
    uid: str | None,
    wait: float,
    overwrite: bool,
    socket: Path | None,
) -> None:
    """Save all that can be read from a card.

    With no FILE, the dump goes to stdout. What no key opens is marked as not read.
    """
    path = None if file is None or file == "-" else Path(file)
    is_image = form == "mfd" if form else path is not None and path.suffix.lower() == ".mfd"
    if path:
        check_writable(path, overwrite)
    elif is_image and sys.stdout.isatty():
        raise UsageError("an .mfd image is not text; name a FILE")

    async def take(card: Card) -> Dump:
        if is_image and card.product not in BLOCKS:
            raise UnsupportedError(f"{card.uid} is not a MIFARE Classic, so it has no .mfd image")
        with card_transaction.progress_bar("reading") as progress:
            return await card.dump(keys=keys, progress=progress)

    dump = card_transaction.with_card(
        socket, reader, uid, take, units=card_transaction.LARGEST_CARD, wait=wait
    )
    unread = {
        entry.address: (entry.note or "").removeprefix("not read: ")
        for entry in dump.entries
        if entry.data is None
    }
    if not (read := len(dump.contents())):
        raise CardError(f"nothing on {dump.uid} could be read: {next(iter(unread.values()), '')}")
    content = to_mfd(dump) if is_image else to_json(dump)
    if path:
        write_private(path, content, overwrite)
    else:
        click.echo(content, nl=False)
    say(f"read {read} of {dump.units} {dump.unit}s from {dump.uid}")
    card_transaction.say_by_cause("could not read", dump.unit, unread)
