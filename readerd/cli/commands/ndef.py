import json
from pathlib import Path

import click

from readerd.api.card import Card
from readerd.cards.ndef import NdefRecord
from readerd.cli import card_transaction
from readerd.cli.daemon_connection import reader_argument
from readerd.cli.options import json_option, socket_option
from readerd.cli.terminal import say
from readerd.errors import UsageError
from readerd.values import printable, to_hex

_MAX_PAGES = 256


@click.command("ndef")
@reader_argument
@click.option("--url", help="Replace the card's message with this URL.")
@click.option("--text", help="Replace the card's message with this text.")
@click.option("--language", metavar="CODE", help="The language of --text. By default, en.")
@card_transaction.uid_option
@card_transaction.wait_option
@json_option
@socket_option
def command(
    reader: str,
    url: str | None,
    text: str | None,
    language: str | None,
    uid: str | None,
    wait: float,
    as_json: bool,
    socket: Path | None,
) -> None:
    """Show the NDEF records on a card, or write a URL or a text."""
    if url is not None and text is not None:
        raise UsageError("give --url or --text, not both")
    if language is not None and text is None:
        raise UsageError("--language goes with --text")

    async def write(card: Card) -> str:
        await card.write_ndef(url=url, text=text, language=language or "en")
        return card.uid

    if url is not None or text is not None:
        card = card_transaction.with_card(
            socket, reader, uid, write, units=_MAX_PAGES, wait=wait, writes=True
        )
        say(f"wrote the {'text' if url is None else 'URL'} to {card}")
        return
    records = card_transaction.with_card(
        socket, reader, uid, Card.read_ndef, units=_MAX_PAGES, wait=wait
    )
    if as_json:
        click.echo(json.dumps([record.model_dump(mode="json") for record in records]))
    elif records:
        click.echo("\n".join(printable(_line(record)) for record in records))
    else:
        say("the card has no NDEF records")


def _line(record: NdefRecord) -> str:
    if record.url is not None:
        return f"url  {record.url}"
    if record.text is not None:
        return f"text ({record.language})  {record.text}"
    return f"{record.type or 'empty'}  {to_hex(record.payload)}"
