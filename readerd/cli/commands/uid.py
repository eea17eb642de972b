import json

import click

from readerd.cli.options import json_option, notation_choice
from readerd.cli.terminal import say, table
from readerd.errors import UsageError
from readerd.uid import from_notation, known_from, recognise


@click.command("uid")
@click.argument("value", nargs=-1, required=True)
@click.option("--notation", type=notation_choice, help="The notation of VALUE.")
@json_option
def command(value: tuple[str, ...], notation: str | None, as_json: bool) -> None:
    """Show one card number in every common notation.

    VALUE is hex, FACILITY:CARD or a decimal number. If it is ambiguous, add --notation.
    """
    text = " ".join(value)
    try:
        given, notation = notation, notation or recognise(text)
    except UsageError as error:
        raise UsageError(f"{error}, with --notation") from None
    numbers, part = known_from(from_notation(text, notation), notation)
    if as_json:
        click.echo(json.dumps(numbers))
    else:
        click.echo("\n".join(table(list(numbers.items()))))
    if not given and text.isdecimal():
        say(f"read as {notation}; add --notation if it is in another")
    if part:
        say(f"{notation} holds only {part} of a uid; the card's own may be longer")
