from pathlib import Path

import click

from readerd.api.card import Card
from readerd.cli import card_transaction
from readerd.cli.daemon_connection import reader_argument
from readerd.cli.options import socket_option
from readerd.cli.terminal import say


@click.command("provision")
@reader_argument
@card_transaction.uid_option
@card_transaction.wait_option
@socket_option
def command(reader: str, uid: str | None, wait: float, socket: Path | None) -> None:
    """Give a DESFire card the key that the reader's `verify` setting asks for.

    It creates the application, sets the card's own key and proves it. The card's master key and
    other applications stay as they are. If the card is pulled away, run it again.
    """

    async def provision(card: Card) -> str:
        is_new = await card.provision()
        return f"provisioned {card.uid}" if is_new else f"{card.uid} is provisioned already"

    say(card_transaction.with_card(socket, reader, uid, provision, units=1, writes=True, wait=wait))
