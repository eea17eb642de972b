"""Hex as terminal programs and dump tools show it."""

import re

from readerd.errors import UsageError
from readerd.links.base import Direction

MAX_PASTED = 1 << 18

Run = tuple[Direction | None, bytes]

_TIME = re.compile(r"\[[^\]]{0,40}\]|[0-9]{1,2}:[0-9]{2}:[0-9]{2}[.,][0-9]+:?|[0-9]+\.[0-9]+(?=\s)")
_MARK = re.compile(r"\[?(?:(>+|->|tx|sent)|(<+|<-|rx|received))(?![a-z])\]?:?", re.IGNORECASE)
# The lines of `hexdump -C` and of `xxd`.
_DUMPS = (
    re.compile(r"[0-9a-f]{8}  ([0-9a-f ]+) \|.*\|", re.IGNORECASE),
    re.compile(r"[0-9a-f]{8}:((?: [0-9a-f]{2,4})+)(?:  .*)?", re.IGNORECASE),
)


def parse_pasted(text: str, name: str) -> list[Run]:
    """Runs of bytes, with their direction where the text marks it. Raises UsageError."""
    if len(text) > MAX_PASTED:
        raise UsageError(f"{name}: pasted hex has at most {MAX_PASTED >> 10} KiB")
    runs: list[tuple[Direction | None, bytearray]] = []
    in_dump = False
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        dump = next(filter(None, (form.fullmatch(line) for form in _DUMPS)), None)
        if in_dump and re.fullmatch(r"[0-9a-f]{8}", line):  # a dump ends with its length
            continue
        in_dump = dump is not None
        direction, digits = (None, dump[1]) if dump else _split_mark(line.partition("#")[0])
        words = re.split(r"[\s,:;-]+", digits.lower())
        try:
            data = b"".join(bytes.fromhex(re.sub(r"0x|\\x|^\$|h$", "", word)) for word in words)
        except ValueError:
            cause = "expected two hex digits for each byte, after > or < if you know who sent them"
            raise UsageError(f"{name}:{number}: {cause}") from None
        if direction or not runs:
            runs.append((direction, bytearray()))
        runs[-1][1].extend(data)
    return [(direction, bytes(data)) for direction, data in runs if data]


def _split_mark(line: str) -> tuple[Direction | None, str]:
    if not _MARK.match(line) and (time := _TIME.match(line)):
        line = line[time.end() :].lstrip()
    mark = _MARK.match(line)
    if mark is None:
        return None, line
    return "sent" if mark[1] else "received", line[mark.end() :]
