import pytest

from readerd.captures.pasted_hex import MAX_PASTED, parse_pasted
from readerd.errors import UsageError

FRAME = bytes.fromhex("5000010101 51")


@pytest.mark.parametrize(
    "text",
    [
        "50 00 01 01 01 51",
        "500001010151\r\n",
        "50 00 01\n01 01 51  # wrapped",
        "0x50, 0x00, 0x01, 0x01, 0x01, 0x51",
        "50:00:01:01:01:51",
        "50-00-01-01-01-51",
        r"\x50\x00\x01\x01\x01\x51",
        "50h 00h 01h 01h 01h 51h",
        "$50 $00 $01 $01 $01 $51",
        "[12:30:01.250] 50 00 01 01 01 51",
        "00000000  50 00 01 01 01 51                                 |P....Q|\n00000006",
        "00000000: 5000 0101 0151                           P....Q",
    ],
)
def test_the_ways_in_which_programs_show_hex(text):
    assert parse_pasted(text, "x") == [(None, FRAME)]


@pytest.mark.parametrize(
    ("sent", "received"),
    [
        (">", "<"),
        ("TX:", "RX:"),
        ("[TX] ", "[RX] "),
        ("-> ", "<- "),
        ("12:30:01.250 Tx ", "0.5 < "),
    ],
)
def test_marks_give_the_direction(sent, received):
    text = f"{sent}50 00 01\n01 01 51\n{received}500001010151"
    assert parse_pasted(text, "x") == [("sent", FRAME), ("received", FRAME)]


def test_a_mistake_names_its_line_and_not_its_bytes():
    with pytest.raises(UsageError, match=r"^x:2: expected two hex digits") as caught:
        parse_pasted("50\nA0A1A2A3A4A", "x")
    assert "A0" not in str(caught.value)


def test_text_past_the_limit():
    with pytest.raises(UsageError, match="at most 256 KiB"):
        parse_pasted("0" * (MAX_PASTED + 2), "x")
