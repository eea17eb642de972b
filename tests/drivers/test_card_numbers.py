from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.card_numbers import Notation, NumberFormat
from readerd.uid import NOTATIONS, to_notation


def test_every_notation_can_be_set():
    assert set(get_args(Notation)) == {"opaque", *NOTATIONS}


@pytest.mark.parametrize(
    ("notation", "length", "text", "uid", "kind"),
    [
        # A YARONGTECH reader and an RC522 on one card: pimylifeup/MFRC522-python 58.
        ("reversed_dec10", None, "1426522848", "E0020755", "partial"),
        # Both are printed on one card.
        ("dec10", None, "0007625328", "00745A70", "partial"),
        ("wiegand26", None, "116,23152", "745A70", "partial"),
        ("dec10", "any", "7625328", "00745A70", "partial"),
        ("dec10_low24", 8, "07625328", "745A70", "partial"),
        ("hex", None, "0f0184f07a", "0F0184F07A", "fixed"),
        ("hex", None, "DB 09 74 6D", "DB09746D", "fixed"),
        ("opaque", None, "0007625328", "0007625328", "opaque"),
        ("opaque", None, "7625328", "07625328", "opaque"),
    ],
)
def test_numbers(notation, length, text, uid, kind):
    tag = NumberFormat(notation, length).read(text)
    assert (tag.uid, tag.uid_kind, tag.technology) == (uid, kind, "unknown")


@pytest.mark.parametrize(
    ("notation", "length", "text", "cause"),
    [
        ("dec10", None, "007625328", "length of dec10"),
        ("dec10", None, "4294967296", "not in dec10"),
        ("dec10", None, "0000000000", "all zeros"),
        ("hex", 10, "0184F07A", "length"),
        ("hex", None, "F0184F07A", "not in hex"),
        ("opaque", None, "4711", "length"),
        ("opaque", "any", "7" * 65, "length"),
        ("opaque", None, "hunter22", "not all digits"),
    ],
)
def test_what_is_no_number_is_refused_unseen(notation, length, text, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        NumberFormat(notation, length).read(text)
    assert text not in str(caught.value)


@given(st.sampled_from(NOTATIONS), st.lists(st.integers(1, 255), min_size=4, max_size=5))
def test_a_uid_comes_back_whole_or_is_marked_partial(notation, data):
    uid, numbers = bytes(data).hex().upper(), NumberFormat(notation)
    text = to_notation(uid, notation)
    tag = numbers.read(text)
    if tag.uid_kind == "partial":
        assert tag.uid in uid
    elif len(data) == 5:
        assert tag.uid == uid
    if numbers.has_fixed_length:
        with pytest.raises(ValueError):
            numbers.read(text[1:])
