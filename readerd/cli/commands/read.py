from pathlib import Path

import click

from readerd.api.card import Card
from readerd.api.operations import KeyType
from readerd.cli import card_transaction
from readerd.cli.daemon_connection import reader_argument
from readerd.cli.options import socket_option
from readerd.values import to_hex


@click.command("read")
@reader_argument
@card_transaction.address_argument
@card_transaction.count_option
@card_transaction.key_option
@card_transaction.key_type_option
@card_transaction.uid_option
@card_transaction.wait_option
@socket_option
def command(
    reader: str,
    address: int,
    count: int,
    key: str | None,
    key_type: KeyType,
    uid: str | None,
    wait: float,
    socket: Path | None,
) -> None:
    """Read from the card on a reader, and print it as hex.

    ADDRESS and --count are in the card's own unit: block, page, register or byte.
    """

    async def read(card: Card) -> bytes:
        with card_transaction.progress_bar("reading") as progress:
            return await card.read(address, count, key=key, key_type=key_type, progress=progress)

    data = card_transaction.with_card(socket, reader, uid, read, units=count, wait=wait)
    click.echo(to_hex(data))
