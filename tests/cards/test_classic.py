"""Figures from NXP's data sheet for MIFARE Classic, and the examples in Schlegel's."""

import pytest

from readerd.cards.access_bits import parse_rights
from readerd.cards.classic import classic_layout, group_of, sector_of, value_block, value_of
from readerd.cards.identify import type_a_tag

h = bytes.fromhex


def trailer(access):
    return bytes(6) + h(access) + bytes(7)


def test_sectors():
    assert [sector_of(block) for block in (0, 127, 128, 255)] == [
        *(range(4), range(124, 128), range(128, 144), range(240, 256))
    ]
    assert [group_of(block) for block in range(128, 143)] == [0] * 5 + [1] * 5 + [2] * 5
    sizes = ("mifare_mini", "mifare_classic_1k", "mifare_classic_4k")
    assert [len(classic_layout(size).dangers) - 1 for size in sizes] == [5, 16, 40]


@pytest.mark.parametrize(
    ("access", "data", "own"),
    [
        ("FF0780", ("A", "A", "A", "A"), ("A", "A", "A", "A", "A")),
        ("787788", ("AB", "B", "", ""), ("B", "AB", "B", "", "B")),
        ("7F0788", ("AB", "AB", "AB", "AB"), ("B", "AB", "B", "", "B")),
        ("08778F", ("AB", "B", "B", "AB"), ("B", "AB", "B", "", "B")),
        ("078F0F", ("AB", "", "", ""), ("", "AB", "", "", "")),
        ("00F0FF", ("", "", "", ""), ("", "AB", "", "", "")),
    ],
)
def test_access_bits(access, data, own):
    rights = parse_rights(trailer(access))
    assert rights == ((data,) * 3, own)


def test_any_one_wrong_access_bit_is_a_contradiction():
    for bit in range(24):
        assert parse_rights(trailer(f"{0xFF0780 ^ 1 << bit:06X}")) is None


def test_access_bits_in_words():
    assert classic_layout("mifare_classic_1k").describe(7, trailer("787788")) == (
        "Sector trailer: key B may write key A, write access bits, write key B; "
        "key A or B may read access bits. Block 4, 5, 6: key A or B may read; key B may write."
    )


def test_value_blocks():
    block = h("87 D6 12 00 78 29 ED FF 87 D6 12 00 11 EE 11 EE")
    assert (value_block(1234567, 17), value_of(block)) == (block, 1234567)
    assert value_of(value_block(-(2**31), 4)) == -(2**31)
    assert value_of(bytes(16)) is None


@pytest.mark.parametrize(
    ("sak", "atqa", "product"),
    [
        (0x00, 0x0044, "mifare_ultralight"),
        (0x09, 0x0004, "mifare_mini"),
        (0x88, 0x0004, "mifare_classic_1k"),
        (0x38, 0x0002, "mifare_classic_4k"),
        (0x11, 0x0002, "mifare_plus"),
        (0x20, 0x0344, "mifare_desfire"),
        (0x20, 0x0004, "iso14443_4"),
        (0x53, 0x0004, None),
    ],
)
def test_products(sak, atqa, product):
    assert type_a_tag(h("01020304"), atqa, sak).product == product


def test_a_short_uid_that_starts_with_08_is_random():
    kinds = [type_a_tag(h(uid), 4, 8).uid_kind for uid in ("08010203", "08010203040506")]
    assert kinds == ["random", "fixed"]
