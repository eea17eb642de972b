"""A card number as someone types it, in every notation."""

import re
from contextlib import suppress

from readerd.errors import UsageError
from readerd.uid import NOTATIONS, from_notation, known_from, recognise, to_notation

SEEDS = [
    *(b"DB:09:74:6d", b"0x010010F6E2", b"0001111778", b"016,63202", b"16 63202"),
    *(b"0004296079074", b"08000000000806150407"),
]
WORDS = [b"0x", b"4294967295", b"1099511627775", b"65535", "²".encode(), "٣".encode()]


def check(data):
    text = data.decode(errors="surrogateescape")
    with suppress(UsageError):
        assert recognise(text) in NOTATIONS
    for notation in NOTATIONS:
        try:
            uid = from_notation(text, notation)
        except UsageError as error:
            assert str(error).isprintable()
            continue
        assert re.fullmatch(r"([0-9A-F]{2})+", uid)
        if written := to_notation(uid, notation):
            assert from_notation(written, notation) == uid
        numbers, _ = known_from(uid, notation)
        assert numbers.get(notation) == written
