import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.parsec.codec import CRC_FORMS, ParsecCodec, checksum, crc8, encode
from tests.support.frames import frames_from, parse_every_way

h = bytes.fromhex
FOUND = h("02 00 00 00 00 07 04 00 08 DB 09 74 6D 43 03")
frames = st.builds(
    encode,
    st.integers(0, 255),
    st.binary(max_size=254),
    st.sampled_from(CRC_FORMS),
    target=st.integers(0, 255),
)


def test_the_crc_is_that_of_the_manuals_table():
    assert crc8(b"123456789") == 0xA1
    assert [crc8(bytes([byte])) for byte in (0, 1, 2, 3, 16, 128, 254, 255)] == [
        *(0, 94, 188, 226, 157, 140, 107, 53)
    ]


@pytest.mark.parametrize(
    ("raw", "code", "data", "crc"),
    [
        ("02 00 00 00 3F 00 5B 03", 0x3F, "", "with_stx"),
        ("02 00 00 00 3F 00 35 03", 0x3F, "", "without_stx"),
        ("02 00 00 00 49 01 52 66 03", 0x49, "52", "with_stx"),
        ("02 00 00 00 49 01 52 1C 03", 0x49, "52", "without_stx"),
        ("02 00 00 00 22 04 02 03 03 02 48 03", 0x22, "02030302", "with_stx"),
    ],
)
def test_literal_frames(raw, code, data, crc):
    frame = parse_every_way(ParsecCodec, h(raw))
    assert (frame.code, frame.data, frame.crc, frame.is_request) == (code, h(data), crc, True)
    assert encode(code, h(data), crc) == h(raw)


def test_no_frame_of_any_length_fits_both_forms():
    for length in range(255):
        body = h("02 00 00 00 22") + bytes([length]) + bytes(length)
        assert checksum(body, "with_stx") != checksum(body, "without_stx")


def test_no_flipped_bit_leaves_a_frame_of_the_same_form():
    for bit in range(8 * len(FOUND)):
        damaged = (int.from_bytes(FOUND) ^ 1 << bit).to_bytes(len(FOUND))
        assert "with_stx" not in [frame.crc for frame in frames_from(ParsecCodec(), [damaged])]


def test_a_false_start_gives_way_when_the_line_is_idle():
    codec = ParsecCodec()
    assert codec.feed(h("02 00 00 00 00 FE") + FOUND) == []
    assert [frame.raw for frame in codec.idle()] == [FOUND]
    assert codec.bad_frames == 1


def test_a_length_past_254_starts_no_frame():
    assert [frame.raw for frame in ParsecCodec().feed(h("02 00 00 00 00 FF") + FOUND)] == [FOUND]


@given(st.lists(frames | st.binary(max_size=20), max_size=6), st.integers(1, 40))
def test_splitting_changes_nothing_and_the_buffer_is_bounded(parts, size):
    data, codec = b"".join(parts), ParsecCodec()
    found = []
    for start in range(0, len(data), size):
        found += codec.feed(data[start : start + size])
        assert len(codec.buffer) < 262
    assert found + codec.idle() == frames_from(ParsecCodec(), [data])
