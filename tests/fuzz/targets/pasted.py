"""Pasted hex, the guess at its family, and the guess at each frame's direction."""

from readerd.captures.decoding import Interpreter, guess_driver
from readerd.captures.pasted_hex import parse_pasted
from readerd.drivers.registry import family_names, load_family
from readerd.errors import UsageError

SEEDS = [
    b"50 00 00 23 73 F0 00 01 22 E0 33",
    b"[12:00:01.5] TX: 0x02,0x00,0x00,0x00,0x3F,0x00,0x5B,0x03\n1.5 <- 02h 00h  # cut",
    b"00000000  50 00 00 23 73                                    |P..#s|\n00000005\n",
    b"00000000: 8c30 3130 3031 3046 3645 3237 0d0a       .010010F6E27..",
    b"> \\x01\\x02\\x01\\x01\\x00\\x00\\x06\\x00\\x00\\x01\n< $01 $02",
    b"li,1,00000000,#crc\r".hex(":").encode(),
]
WORDS = [b"\n> ", b"\n< ", b"sent", b"rx", b"0x", b" 0D 0A", b"\n00000010  ", "²".encode()]
# Made here, so that the families are imported while the fuzzer instruments code.
_INTERPRETERS = {
    name: Interpreter(name, {}) for name in family_names() if load_family(name).decoder(None)
}
_MARKS = {"sent": ">", "received": "<", None: ""}


def check(data):
    try:
        runs = parse_pasted(data.decode(errors="replace"), "pasted")
    except UsageError as error:
        assert str(error).startswith("pasted:")
        return
    plain = "\n".join(f"{_MARKS[direction]} {run.hex(' ')}" for direction, run in runs)
    assert parse_pasted(plain, "pasted") == runs
    try:
        driver = guess_driver(runs)
    except UsageError:
        driver = sorted(_INTERPRETERS)[len(data) % len(_INTERPRETERS)]
    pieces = _INTERPRETERS[driver].pasted(runs)
    assert sum(len(piece.blanked) for piece in pieces) == sum(len(run) for _, run in runs)
