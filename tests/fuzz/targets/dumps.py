"""A dump file in either form, and the way to the other form and back."""

from readerd.cards.classic import BLOCKS
from readerd.cards.dump import Dump, DumpEntry
from readerd.cards.dump_file import parse_dump, to_json, to_mfd
from readerd.errors import UsageError

_SECTOR = bytes(range(48)) + bytes.fromhex("FFFFFFFFFFFF FF078069 FFFFFFFFFFFF")
_DUMP = Dump(
    uid="DB09746D",
    technology="iso14443a",
    product="mifare_mini",
    unit="block",
    unit_size=16,
    units=20,
    entries=[DumpEntry(address=3, data=_SECTOR[48:]), DumpEntry(address=4, data=None, note="x")],
)
HAS_VALUES = True
SEEDS = [
    _SECTOR * 5,
    _SECTOR * 15 + bytes(64),
    to_json(_DUMP),
    to_json(_DUMP).decode().encode("utf-16"),
]
WORDS = [
    *(name.encode() for name in BLOCKS),
    *(b"null", b"true", b"NaN", b"1.0", b"-1", b"65536", b"9" * 64, b"\\ud800", b"[]", b"{}"),
]


def check(data):
    try:
        dump = parse_dump(data)
    except UsageError:
        return
    contents = dump.contents()
    assert all(
        0 <= at < dump.units and len(unit) == dump.unit_size for at, unit in contents.items()
    )
    assert parse_dump(to_json(dump)) == dump
    # Images are made only of dumps that come from a card, whose size fits its product.
    if (dump.units, dump.unit_size) != (BLOCKS.get(dump.product), 16):
        return
    image = to_mfd(dump)
    assert len(image) == 16 * dump.units
    # An image of nothing but ASCII is taken for damaged JSON; real trailers are never that.
    if not image.isascii() and b"readerd" not in image[:64]:
        assert parse_dump(image).contents().items() <= contents.items()
