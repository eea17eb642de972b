from functools import reduce
from operator import xor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.pcsc.codec import Atr, identify, parse_atr
from readerd.drivers.pcsc.context import Slot
from tests.fuzz.targets import pcsc as target

h = bytes.fromhex
P = "3B 8F 80 01 80 4F 0C A0 00 00 03 06"
CLASSIC, ICODE = h(f"{P} 03 00 01 00 00 00 00 6A"), h(f"{P} 0B 00 14 00 00 00 00 77")
# From smartcard_list.txt of pcsc-tools 1.6.2, and from users' reports.
PUBLISHED = [
    (CLASSIC, "iso14443a", "mifare_classic_1k"),
    (h(f"{P} 03 00 02 00 00 00 00 69"), "iso14443a", "mifare_classic_4k"),
    (h(f"{P} 03 00 03 00 00 00 00 68"), "iso14443a", "mifare_ultralight"),
    (h(f"{P} 03 F0 11 00 00 00 00 8A"), "felica", "felica"),
    (h(f"{P} 11 00 3B 00 00 00 00 42"), "felica", "felica"),
    (ICODE, "iso15693", "icode_sli"),
    (h("3B 81 80 01 80 80"), "iso14443a", "mifare_desfire"),
    (h("3B 80 80 01 01"), "unknown", "iso14443_4"),
]


def sealed(body):
    return body + bytes([reduce(xor, body[1:])])


@pytest.mark.parametrize(("atr", "technology", "product"), PUBLISHED)
def test_published_atrs_and_each_flipped_bit(atr, technology, product):
    assert (parse_atr(atr).technology, parse_atr(atr).product) == (technology, product)
    for bit in range(8 * len(atr)):
        assert parse_atr((int.from_bytes(atr) ^ 1 << bit).to_bytes(len(atr))) == Atr()
    assert {parse_atr(atr[:size]) for size in range(len(atr))} == {Atr()}


@given(st.binary(min_size=4, max_size=4))
def test_the_reserved_bytes_do_not_matter(reserved):
    assert parse_atr(sealed(CLASSIC[:15] + reserved)) == parse_atr(CLASSIC)


def test_unlisted_names():
    assert parse_atr(sealed(h(f"{P} 03 FF 88 00000000"))).product == "mifare_classic_1k"
    assert parse_atr(sealed(h(f"{P} 06 7777 00000000"))) == Atr("iso14443b", None, 0x7777)


@pytest.mark.parametrize(
    ("atr", "reply", "expected"),
    [
        (PUBLISHED[2][0], "04 76 BF E1 BF 02 80 90 00", "0476BFE1BF0280 iso14443a fixed"),
        (CLASSIC, "08 01 02 03 90 00", "08010203 iso14443a random"),
        (ICODE, "F5 25 26 9F 00 01 04 E0 90 00", "E00401009F2625F5 iso15693 fixed"),
        (ICODE, "E0 04 01 00 9F 26 25 F5 90 00", "E00401009F2625F5 iso15693 fixed"),
        (ICODE, "E0 25 26 9F 00 01 04 E0 90 00", "E00401009F2625E0 iso15693 fixed"),
        (ICODE, "E0 04 01 00 9F 26 25 E0 90 00", "E00401009F2625E0 iso15693 fixed"),
        (h("3B 80 80 01 01"), "04 76 BF E1 BF 02 80 90 00", "0476BFE1BF0280 iso14443a fixed"),
        (h("3B 80 80 01 01"), "5A 1C 3E 77 90 00", "5A1C3E77 unknown fixed"),
    ],
)
def test_uids(atr, reply, expected):
    tag = identify(atr, h(reply))
    assert f"{tag.uid} {tag.technology} {tag.uid_kind}" == expected


@pytest.mark.parametrize(
    "reply", ["", "90", "9000", "6300", "010203 9000", "01020304 6282", "00000000 9000"]
)
def test_replies_without_a_uid(reply):
    assert identify(CLASSIC, h(reply)) is None


def test_a_uid_has_a_bounded_size():
    assert identify(CLASSIC, b"\1" * 16 + h("9000"))
    assert identify(CLASSIC, b"\1" * 17 + h("9000")) is None


@given(st.binary(max_size=33), st.binary(min_size=4, max_size=10).filter(any))
def test_any_atr_is_still_a_tag(atr, uid):
    assert h(identify(atr, uid + h("9000")).uid) in (uid, uid[::-1])


@given(st.binary(min_size=7, max_size=7), st.binary(max_size=20))
def test_any_memory_card_with_any_reply(rest, reply):
    target.check(bytes([20]) + sealed(h(P) + rest) + reply + h("9000"))


@given(st.integers(0, 0xFFFF), st.integers(0, 100))
def test_the_event_counter_wraps_around(start, moves):
    later = Slot((start + moves) % 0x10000 << 16 | 0x22, b"")
    assert later.moves_since(Slot(start << 16 | 0x120, b"")) == moves
