import json
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from readerd.captures.decoding import Interpreter, guess_driver
from readerd.captures.format import ARROWS, is_capture, parse_capture, read_file, read_text
from readerd.captures.pasted_hex import parse_pasted
from readerd.cli.options import json_option
from readerd.cli.terminal import say
from readerd.drivers.inspection import Piece
from readerd.errors import UsageError
from readerd.values import printable, to_hex

_Explained = Iterator[tuple[float | None, Piece]]


@click.command("decode")
@click.argument("source", nargs=-1, metavar="[FILE | HEX...]")
@click.option("--driver", metavar="FAMILY", help="The family, if the bytes do not show it.")
@click.option("--set", "pairs", multiple=True, metavar="NAME=VALUE", help="A reader's setting.")
@json_option
def command(
    source: tuple[str, ...], driver: str | None, pairs: tuple[str, ...], as_json: bool
) -> None:
    """Explain a capture, or hex from a terminal program, frame by frame.

    With no argument, or -, it reads standard input. In hex, > marks what the host sent and <
    what the reader sent; without a mark, the likelier is taken.
    """
    if not all("=" in pair for pair in pairs):
        raise UsageError("--set: expected NAME=VALUE")
    settings = dict(pair.split("=", 1) for pair in pairs)
    for time, piece in _explain(*_read(source), driver and driver.lower(), settings):
        click.echo(_as_json(time, piece) if as_json else _as_text(time, piece))


def _read(source: tuple[str, ...]) -> tuple[str, str]:
    """The text, and what to call it."""
    if source in ((), ("-",)):
        if sys.stdin.isatty():
            say("Paste the hex, then press Ctrl-D.")
        return read_text(sys.stdin.buffer, "stdin"), "stdin"
    text = " ".join(source)
    try:
        parse_pasted(text, "arguments")
    except UsageError:
        if len(source) > 1 or (" " in text and not Path(text[:255]).exists()):
            raise
        return read_file(Path(text)), text
    return text, "arguments"


def _explain(text: str, name: str, driver: str | None, settings: dict[str, str]) -> _Explained:
    if is_capture(text):
        capture = parse_capture(text, name)
        interpreter = Interpreter(driver or capture.driver, {**capture.settings, **settings})
        yield from interpreter.entries(capture.entries)
        if capture.is_cut_off:
            say(f"{name}: its last line is cut off, and was left out")
        return
    runs = parse_pasted(text, name)
    if not runs:
        raise UsageError(f"{name}: there is nothing to decode")
    if not driver:
        driver = guess_driver(runs)
        say(f"These are frames of the family {driver}.")
    yield from ((None, piece) for piece in Interpreter(driver, settings).pasted(runs))


def _as_text(time: float | None, piece: Piece) -> str:
    when = "" if time is None else f"{time:.3f} "
    blanks = "  (with blanks)" if piece.has_blanks else ""
    facts = {**piece.fields, "status": piece.status, "checksum": piece.checksum}
    lines = [
        f"{when}{ARROWS[piece.direction]} {piece.summary}",
        f"    {piece.blanked.hex(' ').upper()}{blanks}",
        *(f"    {name}: {value}" for name, value in facts.items() if value is not None),
    ]
    return "\n".join(map(printable, lines))


def _as_json(time: float | None, piece: Piece) -> str:
    return json.dumps(
        {
            "time": time,
            "direction": piece.direction,
            "data": to_hex(piece.blanked),
            "summary": piece.summary,
            "fields": dict(piece.fields),
            "status": piece.status,
            "checksum": piece.checksum,
            "has_blanks": piece.has_blanks,
        }
    )
