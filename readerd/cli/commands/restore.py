from pathlib import Path
from typing import BinaryIO

import click

from readerd.api.card import Card
from readerd.cards.dump import RestoreReport
from readerd.cards.dump_file import MAX_DUMP_FILE, parse_dump
from readerd.cli import card_transaction
from readerd.cli.daemon_connection import reader_argument
from readerd.cli.options import socket_option
from readerd.cli.terminal import say
from readerd.errors import UsageError


@click.command("restore")
@reader_argument
@click.argument("file", type=click.File("rb"))
@card_transaction.keys_option
@card_transaction.uid_option
@card_transaction.wait_option
@card_transaction.force_option
@socket_option
def command(
    reader: str,
    file: BinaryIO,
    keys: tuple[str, ...],
    uid: str | None,
    wait: float,
    force: bool,
    socket: Path | None,
) -> None:
    """Write a dump, in JSON or as an .mfd image, back to a card.

    The whole file is checked against the card first. What the dump could not read is left alone.
    """
    content = file.read(MAX_DUMP_FILE + 1)
    try:
        dump = parse_dump(content)
    except UsageError as error:
        raise UsageError(f"{file.name}: {error}; nothing was written") from None

    async def restore(card: Card) -> tuple[str, RestoreReport]:
        nonlocal dump
        dump = parse_dump(content, card.product)
        with card_transaction.progress_bar("writing") as progress:
            return card.uid, await card.restore(dump, keys=keys, force=force, progress=progress)

    card, report = card_transaction.with_card(
        socket, reader, uid, restore, units=dump.units, wait=wait, writes=True
    )
    say(f"wrote {report.written} of {dump.units} {dump.unit}s to {card}")
    card_transaction.say_by_cause("skipped", dump.unit, report.skipped)
