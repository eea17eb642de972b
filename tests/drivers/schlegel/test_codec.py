"""The frames are those of the data sheet, with its misprints corrected."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.schlegel.codec import Frame, SchlegelCodec, encode, parse_push
from tests.support.frames import frames_from, parse_every_way

PUSH = bytes.fromhex("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")
PUSHES = [
    (PUSH.hex(), 4, "DB09746D", "iso14443a", "mifare_classic_1k"),
    (
        "50 00 10 23 01 64 03 04 00 44 03 20 07 04 49 69 AA 2B 2B 80 6F",
        *(4, "044969AA2B2B80", "iso14443a", "mifare_desfire"),
    ),
    (
        "50 00 0D 23 04 64 03 01 00 25 12 E1 01 00 00 05 E0 2E",
        *(1, "E005000001E11225", "iso15693", None),
    ),
    (
        "50 00 0D 23 04 64 03 01 00 31 22 64 6E D8 80 07 E0 BA",
        *(1, "E00780D86E642231", "iso15693", None),
    ),
]
OTHERS = """
50 00 01 01 01 51
50 00 01 01 02 52
50 00 05 23 FF 64 00 04 05 EC
50 00 05 23 FF 64 00 04 00 E9
50 00 05 23 FF 01 00 01 05 8C
50 00 05 23 FF 64 00 01 00 EC
50 00 05 23 FF 00 00 00 00 89
50 00 00 23 73
50 00 02 22 10 52 32
50 00 02 22 10 26 46
F0 00 01 22 E0 33
50 00 08 22 04 00 08 04 03 E7 FB 6B 06
50 00 0B 22 44 03 20 07 04 49 69 AA 2B 2B 80 17
50 00 03 A1 06 00 00 F4
50 00 08 A1 F5 25 26 9F 00 01 04 E0 75
50 00 03 03 FF 03 00 AC
50 00 03 03 FF 07 01 A9
50 00 03 03 FF 07 04 AC
50 00 03 03 FF 07 05 AD
50 00 03 03 FF 07 00 A8
50 00 00 03 53
50 00 0C 16 60 05 03 E7 FB 6B FF FF FF FF FF FF 5B
50 00 00 16 46
50 00 01 17 05 43
50 00 10 17 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 00 57
50 00 11 18 05 55 55 55 55 55 55 55 55 55 55 55 55 55 55 55 55 5C
50 00 00 18 48
F0 00 01 A1 E0 B0
F0 00 01 23 F1 23
""".strip().splitlines()


@pytest.mark.parametrize(("text", "notice", "uid", "technology", "product"), PUSHES)
def test_pushes(text, notice, uid, technology, product):
    frame = parse_every_way(SchlegelCodec, bytes.fromhex(text))
    assert frame.is_push
    found, tag = parse_push(frame)
    assert (found, tag.uid, tag.technology, tag.product) == (notice, uid, technology, product)


@pytest.mark.parametrize("text", OTHERS)
def test_other_frames(text):
    raw = bytes.fromhex(text)
    frame = parse_every_way(SchlegelCodec, raw)
    assert not frame.is_push
    assert frame.status == (raw[4] if text.startswith("F0") else None)
    assert encode(frame.command, frame.data, raw[0]) == raw


@pytest.mark.parametrize(
    "data",
    [
        "01 64 03 04 00 04 00 08 05 DB 09 74 6D",  # shorter than it says
        "01 64 03 04 00 04 00 08 05 DB 09 74 6D 00",  # no card has five bytes
        "01 64 03 07 00 04 00 08 04 DB 09 74 6D",
        "02 64 03 04 00 04 00 08 04 DB 09 74 6D",
        "04 64 03 04 00 25 12 E1 01 00 00 05 E1",
        "01 64 03 04 00 04",
    ],
)
def test_a_push_that_no_card_can_cause_is_no_tag(data):
    with pytest.raises(ValueError):
        parse_push(Frame(encode(0x23, bytes.fromhex(data))))


def test_a_false_start_gives_up_the_frame_behind_it_when_the_line_is_idle():
    codec = SchlegelCodec()
    assert codec.feed(bytes.fromhex("50 01 F0") + PUSH) == []
    assert codec.idle() == [Frame(PUSH)]
    assert (codec.buffer, codec.bad_frames) == (b"", 1)


def test_a_slow_frame_outlasts_an_idle_line():
    codec = SchlegelCodec()
    assert codec.feed(PUSH[:9]) + codec.idle() == []
    assert codec.feed(PUSH[9:]) == [Frame(PUSH)]


def test_no_flipped_bit_gives_a_frame_or_costs_the_next():
    for bit in range(8 * len(PUSH)):
        damaged = (int.from_bytes(PUSH) ^ 1 << bit).to_bytes(len(PUSH))
        assert frames_from(SchlegelCodec(), [damaged, PUSH]) == [Frame(PUSH)]


@given(
    st.lists(st.binary(max_size=30) | st.sampled_from([PUSH, b"\x50\x00", b"\x50\x01", b"\xf0"])),
    st.integers(1, 40),
)
def test_any_split_gives_the_same_frames_in_a_bounded_buffer(parts, size):
    data = b"".join(parts)
    whole, split, frames = SchlegelCodec(), SchlegelCodec(), []
    for start in range(0, len(data), size):
        frames += split.feed(data[start : start + size])
        assert len(split.buffer) < 511
    assert frames + split.idle() == frames_from(whole, [data])
    assert split.bad_frames == whole.bad_frames
