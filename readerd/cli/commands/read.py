from pathlib import Path

import click

from readerd.api.card import Card
from readerd.api.operations import KeyType
from readerd.cli import transactions
from readerd.cli.connection import reader_argument
from readerd.cli.options import socket_option
from readerd.values import to_hex


@click.command("read")
@reader_argument
@transactions.address_argument
@transactions.count_option
@transactions.key_option
@transactions.key_type_option
@transactions.uid_option
@socket_option
def command(
    reader: str,
    address: int,
    count: int,
    key: str | None,
    key_type: KeyType,
    uid: str | None,
    socket: Path | None,
) -> None:
    """Read from the card on a reader, and print it as hex.

    ADDRESS and --count are in the card's own unit: block, page, register or byte.
    """

    async def read(card: Card) -> bytes:
        with transactions.progress_bar("reading") as progress:
            return await card.read(address, count, key=key, key_type=key_type, progress=progress)

    click.echo(to_hex(transactions.with_card(socket, reader, uid, read, units=count)))
