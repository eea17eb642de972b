import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd import UsageError
from readerd.uid import NOTATIONS, from_notation, notations, to_notation


@pytest.mark.parametrize(
    "row",
    [
        "1122334455 0573785173 051,17493 0073588229205 0585269781162 08080404121202021010",
        "41008F16EF 0009377519 143,05871 0279182251759 0558361569527 08020000150106081507",
    ],
)
def test_figures_published_by_proxmark3(row):
    figures = dict(zip(["hex", "dec10", "wiegand26", "ik2", "ik3", "zk"], row.split(), strict=True))
    uid = figures["hex"]
    assert figures.items() <= notations(uid).items()
    back = [from_notation(text, name) for name, text in figures.items()]
    assert back == [uid, uid[2:], uid[4:], uid, uid, uid]


def test_reversed_and_24_bit_numbers():
    assert to_notation("E43AC9D2", "reversed") == "D2C93AE4"
    assert to_notation("E43AC9D2", "reversed_dec10") == "3536403172"
    assert to_notation("E43AC9D2010203", "reversed_dec10") == "3536403172"
    assert from_notation("3536403172", "reversed_dec10") == "E43AC9D2"
    assert to_notation("1122334455", "dec10_low24") == "0003359829"


def test_a_long_uid_has_no_40_bit_number():
    assert to_notation("04A1B2C3D4E5F6", "ik2") is None
    assert set(NOTATIONS) - set(notations("04A1B2C3D4E5F6")) == {"ik2", "ik3", "zk"}


@pytest.mark.parametrize(
    "text", ["41008f16ef", "41:00:8F:16:EF", " 41 00 8f 16 ef\n", "0x41008F16EF", "41-00-8F-16-EF"]
)
def test_hex_as_people_type_it(text):
    assert from_notation(text) == "41008F16EF"


def test_what_can_mean_only_one_thing_needs_no_notation():
    assert from_notation("143,05871") == "8F16EF"
    assert from_notation("0x1122334455") == "1122334455"
    assert from_notation("12345678") == "12345678"
    assert from_notation("9122334455") == "9122334455"  # too large for dec10


@pytest.mark.parametrize(
    ("text", "candidates"),
    [
        ("1122334455", "hex or dec10 or reversed_dec10"),
        ("0279182251759", "ik2 or ik3"),
        ("08020000150106081507", "hex or zk"),
        ("9377519", "dec or dec10 or dec10_low24 or ik2 or ik3 or reversed_dec10"),
        ("1303689068602752", "hex or dec"),
        ("279182251759", "hex or dec"),
        ("12:34", "hex or wiegand26"),
    ],
)
def test_ambiguous_digits_are_not_guessed(text, candidates):
    with pytest.raises(UsageError, match=f"ambiguous: say whether it is {candidates}$"):
        from_notation(text)


@pytest.mark.parametrize("text", ["12:3456", "12 3456", "012-03456", "12/3456", "12 : 3456"])
def test_facility_and_card_number_are_not_taken_as_hex(text):
    assert from_notation(text) == "0C0D80"


def test_a_whole_uid_in_decimal():
    assert to_notation("04A1B2C3D4E580", "dec") == "1303689068602752"
    assert from_notation("1303689068602752", "dec") == "04A1B2C3D4E580"
    assert from_notation("9377519", "dec") == "008F16EF"
    assert from_notation(str(0x53A1B2C3D4E580)) == "53A1B2C3D4E580"  # 17 digits cannot be hex
    assert from_notation("53112233445566") == "53112233445566"  # in decimal it has 6 bytes
    assert from_notation(to_notation("FF" * 256, "dec"), "dec") == "FF" * 256


def test_leading_zeros_may_be_missing():
    assert from_notation("9377519", "DEC10") == "008F16EF"
    assert from_notation("51, 17493", "wiegand26") == "334455"
    assert from_notation("8020000150106081507", "zk") == "41008F16EF"


@pytest.mark.parametrize(
    ("text", "notation"),
    [
        ("", "hex"),
        ("ABC", "hex"),
        ("4294967296", "dec10"),
        ("-1", "dec10"),
        ("1_0", "dec10"),
        ("9" * 5000, "ik2"),
        ("256,1", "wiegand26"),
        ("1,65536", "wiegand26"),
        ("14305871", "wiegand26"),
        ("16020000150106081507", "zk"),
        ("", "zk"),
        ("9" * 5000, "dec"),
    ],
    ids=lambda value: value[:20],
)
def test_a_number_outside_its_notation_is_refused(text, notation):
    with pytest.raises(UsageError, match=f"is no card number in {notation}: expected"):
        from_notation(text, notation)


def test_an_unknown_notation_names_the_nearest():
    with pytest.raises(UsageError, match="did you mean 'wiegand26'"):
        to_notation("DB09746D", "wiegand")


@given(st.binary(min_size=4, max_size=10))
def test_each_number_reads_back_as_itself(uid):
    for name, text in notations(uid.hex()).items():
        assert to_notation(from_notation(text, name), name) == text
