from pathlib import Path

import click

from readerd.api.card import Card
from readerd.api.operations import KeyType
from readerd.cli import card_transaction
from readerd.cli.daemon_connection import reader_argument
from readerd.cli.options import socket_option
from readerd.cli.terminal import say
from readerd.errors import UsageError
from readerd.values import parse_hex


@click.command("write")
@reader_argument
@card_transaction.address_argument
@click.argument("digits", metavar="HEX")
@card_transaction.key_option
@card_transaction.key_type_option
@card_transaction.uid_option
@card_transaction.wait_option
@card_transaction.force_option
@socket_option
def command(
    reader: str,
    address: int,
    digits: str,
    key: str | None,
    key_type: KeyType,
    uid: str | None,
    wait: float,
    force: bool,
    socket: Path | None,
) -> None:
    """Write to the card on a reader, and read it back.

    ADDRESS is in the card's own unit: block, page, register or byte. HEX fills whole units.
    """
    try:
        data = parse_hex(digits)
    except ValueError as error:
        raise UsageError(f"HEX: {error}; nothing was written") from None

    async def write(card: Card) -> str:
        with card_transaction.progress_bar("writing") as progress:
            await card.write(
                address, data, key=key, key_type=key_type, force=force, progress=progress
            )
        return card.uid

    written_to = card_transaction.with_card(
        socket, reader, uid, write, units=len(data), wait=wait, writes=True
    )
    say(f"wrote {len(data)} byte{'s' * (len(data) > 1)} to {written_to}")
