from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.serial.codec import FrameCodec, LineCodec
from readerd.drivers.serial.probe import settings_for
from readerd.testing import ClassicCard, Em4100Card, SerialSimulator
from tests.support.frames import frames_from, parse_every_way

h = bytes.fromhex
# docs/readers/serial.md names the source of each.
PUBLISHED = [
    ("rdm6300", "010784F221", h("02 30 31 30 37 38 34 46 32 32 31 35 31 03")),
    ("rdm6300", "041815E864", h("02 30 34 31 38 31 35 45 38 36 34 38 35 03")),
    ("rdm6300", "3B0033AAF2", h("02 33 42 30 30 33 33 41 41 46 32 35 30 03")),
    ("rdm6300", "8400043916", h("02 38 34 30 30 30 34 33 39 31 36 41 46 03")),
    ("rdm6300", "000414CD7E", h("02 30 30 30 34 31 34 43 44 37 45 41 33 03")),
    ("rdm6300", "3C00CE754C", h("02 33 43 30 30 43 45 37 35 34 43 43 42 03")),
    ("id12", "0500207B32", h("02 30 35 30 30 32 30 37 42 33 32 36 43 0D 0A 03")),
    ("raw_check", "0114AE3BBC", h("02 30 31 31 34 41 45 33 42 42 43 3C 03")),
    ("7941e", "2E00B6D7B5", h("02 0A 02 2E 00 B6 D7 B5 F2 03")),
]
PARALLAX = h("0A 30 46 30 31 38 34 46 30 37 41 0D")
MODELS = ["rdm6300", "id12", "raw_check", "7941e"]
# Many of these bytes look like the start or end of a frame, and so do their checks.
UIDS = st.lists(st.sampled_from([0, 1, 2, 3, 10, 13]) | st.integers(0, 255), min_size=5, max_size=5)
UIDS = UIDS.filter(any).map(lambda data: bytes(data).hex().upper())


def codec_for(model):
    return FrameCodec("7941e" if model == "7941e" else "em4100")


def sent_by(model, card):
    return SerialSimulator(model=model)._frame_of(card)


def uids_from(codec, *chunks):
    return [frame.tag.uid for frame in frames_from(codec, chunks)]


@pytest.mark.parametrize(
    ("model", "uid", "raw"), [*PUBLISHED, ("parallax", "0F0184F07A", PARALLAX)]
)
def test_the_simulator_sends_the_published_frames(model, uid, raw):
    assert sent_by(model, Em4100Card(uid)) == raw


@pytest.mark.parametrize(("model", "uid", "raw"), PUBLISHED)
def test_published_frames(model, uid, raw):
    tag = parse_every_way(partial(codec_for, model), raw).tag
    assert (tag.uid, tag.technology, tag.uid_kind) == (uid, "em4100", "fixed")
    for cut in range(1, len(raw)):
        assert uids_from(codec_for(model), raw[cut:], raw, raw[:cut], raw) == [uid, uid]
    for bit in range(8 * len(raw)):
        damaged = (int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw))
        assert set(uids_from(codec_for(model), damaged, raw)) == {uid}


def test_the_three_lengths_can_follow_each_other():
    frames = PUBLISHED[:-1]
    stream = b"".join(raw for *_, raw in frames)
    assert uids_from(FrameCodec("em4100"), stream) == [uid for _, uid, _ in frames]


@pytest.mark.parametrize("model", MODELS)
def test_the_zero_id_is_a_bad_frame(model):
    codec = codec_for(model)
    assert not uids_from(codec, sent_by(model, Em4100Card("0000000000")))
    assert codec.bad_frames == 1


def test_a_frame_that_lost_a_byte_is_not_taken_for_the_short_kind():
    whole = sent_by("rdm6300", Em4100Card("3300000000"))
    damaged = whole[:-3] + whole[-2:]
    assert uids_from(FrameCodec("em4100"), damaged), "its check is valid as a raw byte"
    assert uids_from(FrameCodec("em4100"), whole, damaged) == ["3300000000"]


def test_a_7941e_names_classic_cards_and_refuses_other_types():
    tag = parse_every_way(partial(FrameCodec, "7941e"), h("02 09 03 DB 09 74 6D C1 03")).tag
    assert (tag.uid, tag.technology, tag.product) == ("DB09746D", "iso14443a", "mifare_classic_4k")
    assert uids_from(FrameCodec("7941e"), sent_by("7941e", ClassicCard())) == ["DB09746D"]
    assert not uids_from(FrameCodec("7941e"), h("02 09 FF DB 09 74 6D 3D 03"))


@given(st.sampled_from([*MODELS, "parallax"]), st.lists(UIDS, max_size=5), st.integers(1, 40))
def test_any_uid_survives_any_split(model, uids, size):
    codec = LineCodec(NumberFormat("hex", 10)) if model == "parallax" else codec_for(model)
    stream = b"".join(sent_by(model, Em4100Card(uid)) for uid in uids)
    assert uids_from(codec, *(stream[at : at + size] for at in range(0, len(stream), size))) == uids
    assert codec.bad_frames == 0


@given(st.lists(st.binary(max_size=40) | st.sampled_from([b"\x02", b"7" * 100, b"\x02\x0c"])))
def test_the_buffers_are_bounded(chunks):
    frames, lines = FrameCodec("em4100", "7941e"), LineCodec(NumberFormat())
    for chunk in chunks:
        frames.feed(chunk), lines.feed(chunk)
        assert len(frames.buffer) < 16
        assert len(lines.buffer) <= 64


@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r\n"])
def test_line_ends(end):
    codec = LineCodec(NumberFormat("dec10"))
    assert uids_from(codec, (b"0007625328" + end) * 2) == ["00745A70"] * 2
    assert codec.bad_frames == 0


@pytest.mark.parametrize("length", [None, 10, "any"])
@pytest.mark.parametrize("cut", range(2, len(PARALLAX)))
def test_a_cut_first_line_is_no_tag(length, cut):
    codec = LineCodec(NumberFormat("hex", length), may_be_cut=True)
    assert uids_from(codec, PARALLAX[cut:], PARALLAX) == ["0F0184F07A"]


def test_the_rest_of_a_line_that_went_stale_is_no_tag_but_noise_costs_no_tap():
    codec = LineCodec(NumberFormat("hex"))
    codec.feed(b"0F")
    codec.reset()
    assert uids_from(codec, b"0184F07A\r") == []
    codec.feed(b"\x00")
    assert codec.bad_frames == 3, "noise counts before its line ends"
    codec.reset()
    assert uids_from(codec, b"0F0184F07A\r") == ["0F0184F07A"]


def test_the_end_of_an_overlong_line_is_no_tag():
    codec = LineCodec(NumberFormat())
    assert uids_from(codec, b"7" * 65, b"\r", b"7" * 64, b"\r") == ["7" * 64]
    assert codec.bad_frames == 1


@pytest.mark.parametrize(
    ("heard", "settings"),
    [
        (b"1\x03" + PUBLISHED[0][2], {"format": "em4100"}),
        (PUBLISHED[6][2], {"format": "em4100"}),
        (PUBLISHED[8][2], {"format": "7941e"}),
        (PARALLAX[3:] + PARALLAX, {"format": "line", "notation": "hex", "length": 10}),
        (b"0009377519\r\n", {"format": "line", "length": 10}),
        (b"116,23152\r\n", {"format": "line", "notation": "wiegand26"}),
        (b"uptime:\r\n123456\r\n", {}),
        (b"\r\n\r\n", {}),
    ],
)
def test_what_scan_suggests(heard, settings):
    assert settings_for(heard) == settings
