"""NDEF records and the Type 2 data area, from literal bytes."""

import pytest

from readerd.cards.ndef import decode_message, encode_message
from readerd.cards.ndef_type2 import area_size
from readerd.cards.ultralight import in_between_layout, ultralight_layout
from readerd.core.transactions.cards.ndef_type2 import Type2Area
from readerd.errors import CardError, UnsupportedError, UsageError
from tests.fuzz.targets.ndef_area import Pages
from tests.support.hearing import finish

h = bytes.fromhex
NTAG215 = ultralight_layout(135)


@pytest.mark.parametrize(
    ("payload", "text", "language"),
    [
        ("00 4869", "Hi", ""),
        ("02 656E", "", "en"),
        ("82 656E 0048 0069", "Hi", "en"),
        ("82 656E FEFF 0048 0069", "Hi", "en"),
        ("82 656E FFFE 4800 6900", "Hi", "en"),
        ("42 656E 4869", "Hi", "en"),  # the reserved bit
        ("02 656E FF", None, None),
        ("05 656E", None, None),
        ("", None, None),
    ],
)
def test_a_text_record_keeps_the_cards_own_payload(payload, text, language):
    (record,) = decode_message(bytes([0xD1, 1, len(h(payload))]) + b"T" + h(payload))
    assert (record.text, record.language, record.payload) == (text, language, h(payload))


@pytest.mark.parametrize(
    ("payload", "url"),
    [
        (b"\x04a.example", "https://a.example"),
        (b"\x00https://a.example", "https://a.example"),
        (b"\x7fa.example", "a.example"),
        (b"\x04a\nb", None),
        (b"\x04\xff", None),
        (b"", None),
    ],
)
def test_a_url_record_keeps_the_cards_own_payload(payload, url):
    (record,) = decode_message(bytes([0xD1, 1, len(payload)]) + b"U" + payload)
    assert (record.url, record.payload) == (url, payload)


@pytest.mark.parametrize(
    ("odd", "type"),
    [
        ("11 01 01 54 3F", "urn:nfc:wkt:T"),
        ("11 02 01 5370 FF", "urn:nfc:wkt:Sp"),
        ("12 01 00 E4", r"\xe4"),
        ("12 00 00", ""),
        ("10 00 01 AA", ""),
        ("17 00 00", "unknown"),
        ("0C 03 00000001 02 613A62 6964 AA", "urn:nfc:ext:a:b"),
        ("12 0D 02" + b"urn:nfc:wkt:T".hex() + "0041", "urn:nfc:wkt:T"),
    ],
)
def test_an_odd_record_does_not_hide_the_others(odd, type):
    first, middle, last = decode_message(h(f"91 01 02 54 0041 {odd} 51 01 02 55 0042"))
    assert (first.text, middle.type, middle.text, last.url) == ("A", type, None, "B")


def test_chunks_are_joined():
    (record,) = decode_message(h("B1 01 02 54 0048  36 00 01 69  56 00 01 21"))
    assert record.text == "Hi!"


def test_a_message_that_is_cut_off_is_damaged():
    message = h("D9 01 03 01 54 49 004869")
    for length in range(1, len(message)):
        with pytest.raises(CardError, match="damaged"):
            decode_message(message[:length])


@pytest.mark.parametrize("value", ["", "a\nb", "\0", "urn:epc:id:x", "\ufeffTür", "\ud800"])
@pytest.mark.parametrize("field", ["url", "text"])
def test_what_is_encoded_reads_back_or_is_refused(field, value):
    given = {"url": None, "text": None, field: value}
    if value == "\ud800" or (field == "url" and value in ("a\nb", "\0")):
        with pytest.raises(UsageError):
            encode_message(**given, language="en")
    else:
        (record,) = decode_message(encode_message(**given, language="en"))
        assert getattr(record, field) == value


# Each is the area from page 4 on, holding the text "Hi". AA marks a reserved byte.
RESERVED = [
    "0203 700302  0307 D101035400 AAAAAA 4869 FE",
    "0103 620902  0307 D10103 AAAA 54004869 FE",  # 9 lock bits take 2 bytes
    "0103 1B0834  0203 700602  03 AA AAAAAAAAAAAA 07 D1010354004869 FE",
    "0203 510102  AA 0203 740102  0307 D10103 AA 54004869 FE",
]


@pytest.mark.parametrize("area", RESERVED)
def test_reserved_bytes_are_neither_read_nor_overwritten(area):
    memory = Pages(NTAG215, h("E1103E00" + area))
    reserved = [address for address, byte in enumerate(memory.content) if byte == 0xAA]
    assert finish(Type2Area(memory, NTAG215).read()) == h("D1 01 03 54 00 48 69")
    for message in (b"\x11" * 300, b"\x22" * 3):
        finish(Type2Area(memory, NTAG215).write(message))
        assert finish(Type2Area(memory, NTAG215).read()) == message
        assert [at for at, byte in enumerate(memory.content) if byte == 0xAA] == reserved


def test_reserved_bytes_are_no_room_for_a_message():
    memory = Pages(NTAG215, h("E1100600 0203 8008 02 0300 FE"))
    with pytest.raises(UsageError, match="room for 35"):
        finish(Type2Area(memory, NTAG215).write(bytes(34)))
    finish(Type2Area(memory, NTAG215).write(b"\x11" * 33))
    assert memory.content[60:68] == h("11111111 00000000")


@pytest.mark.parametrize(
    ("pages", "page_3", "advice"),
    [
        (16, "00000000", "force E1100600 into"),
        (44, "00000000", "force E1101200 into"),
        (135, "00000000", "force E1103E00 into"),
        (231, "01100000", "force E1106D00 into"),
        (16, "00000001", None),
        (16, "00000800", None),
        (16, "FFFFFFFF", None),
        (None, "00000000", None),
    ],
)
def test_formatting_is_advised_only_if_page_3_would_come_out_right(pages, page_3, advice):
    with pytest.raises(CardError, match=advice or "not formatted") as caught:
        area_size(h(page_3), ultralight_layout(pages) if pages else in_between_layout())
    assert ("force" in str(caught.value)) == bool(advice)


def test_a_later_minor_version_is_read_and_a_major_one_is_not():
    assert area_size(h("E1110600"), NTAG215) == 48
    with pytest.raises(UnsupportedError, match="version 2"):
        area_size(h("E1200600"), NTAG215)
