"""Frames, cards and the secure channel, without I/O."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.osdp.codec import (
    MAX_FRAME,
    MAX_PADDING,
    OsdpCodec,
    Reply,
    Request,
    encode,
)
from readerd.drivers.osdp.commands import parse_info
from readerd.drivers.osdp.secure_channel import SecureChannel
from readerd.drivers.osdp.session import MAX_BAD_MACS, Session, SessionLostError
from readerd.drivers.osdp.wiegand import MAX_BITS, card_in
from tests.support.frames import frames_from, parse_every_way
from tests.support.osdp import KEY, frame_of

h = bytes.fromhex
# Traffic of real devices, from the issues 287, 39 and 86 of osdp-dev/libosdp, and from the
# capture 1-poll-cycle of SIA's libosdp-conformance: address, sequence, code and data.
HID_ID = "00068E 01 01 1D59007A 053E00"
OSM_CAP = "010102 020101 030100 040201 080100 090101 0A0002 0D0001 100100"
PUBLISHED = {
    "53 00 09 00 04 61 00 C0 66": (0x00, 0, Request.ID, "00"),
    f"53 80 14 00 04 45 {HID_ID} B6 C9": (0x80, 0, Reply.PDID, HID_ID),
    f"53 80 23 00 05 46 {OSM_CAP} D9 08": (0x80, 1, Reply.PDCAP, OSM_CAP),
    "53 80 09 00 06 41 06 A0 BA": (0x80, 2, Reply.NAK, "06"),
    "FF FF 53 81 0B 00 06 53 00 01 34 95 62": (0x81, 2, Reply.KEYPAD, "00 01 34"),
    "FF 53 00 08 00 04 60 EB AA": (0x00, 0, Request.POLL, ""),
    "FF 53 80 0A 00 04 48 00 01 0F A1": (0x80, 0, Reply.LSTATR, "00 01"),
}
# The 26 and 35 bits are from proxmark3, and the 34 from the data sheet of the Gwiot 7941D. The 37
# were worked out from the layout.
CARDS = [
    (26, "BB032180", "760643", 118, 1603),
    (35, "C1D80190E0", "07600643", 118, 1603),
    (34, "359E896B00", "6B3D12D6", 0x6B3D, 0x12D6),
    (37, "803B006430", "0003B00643", 118, 1603),
]
frames = st.builds(
    encode, st.integers(0, 255), st.integers(0, 3), st.integers(0, 255), st.binary(max_size=80)
)


def report(bits, data):
    return b"\0\1" + bits.to_bytes(2, "little") + data


@pytest.mark.parametrize("raw", PUBLISHED)
def test_published_frames(raw):
    address, sequence, code, data = PUBLISHED[raw]
    frame = parse_every_way(OsdpCodec, h(raw))
    assert (frame.address, frame.sequence, frame.code) == (address, sequence, code)
    assert frame.data == h(data)
    assert encode(address, sequence, code, h(data)) == b"\xff" + h(raw).lstrip(b"\xff")


def test_published_identity_and_capabilities():
    info = parse_info(h(HID_ID), h(OSM_CAP))
    assert (info.vendor, info.serial, info.firmware) == ("00068E", "7A00591D", "5.62.0")
    assert (info.inputs, info.outputs, info.leds, info.buzzers) == (2, 1, 1, 0)
    with pytest.raises(ValueError, match="11 bytes"):
        parse_info(h(HID_ID)[:-1])


def test_a_checksum_in_place_of_the_crc_and_the_reply_to_a_broadcast():
    assert parse_every_way(OsdpCodec, h("53 80 07 00 01 40 E5")).code == Reply.ACK
    assert parse_every_way(OsdpCodec, encode(0xFF, 0, Reply.ACK)).address == 0xFF


@given(st.lists(frames | st.binary(max_size=20), max_size=8), st.integers(1, 30))
def test_any_split_gives_the_same_frames(parts, size):
    stream = b"".join(parts)
    chunks = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert frames_from(OsdpCodec(), chunks) == frames_from(OsdpCodec(), [stream])


@given(frames, st.binary(max_size=40))
def test_a_frame_is_found_behind_noise(raw, noise):
    assert frames_from(OsdpCodec(), [noise, raw])[-1].raw.endswith(raw)


def test_no_flipped_bit_gives_another_card():
    raw = encode(0x81, 1, Reply.RAW, report(26, h("BB032180")))[1:]
    for bit in range(len(raw) * 8):
        flipped = (int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw))
        assert not frames_from(OsdpCodec(), [flipped]), bit


def test_frames_and_their_padding_are_bounded():
    longest = encode(0x80, 1, Reply.RAW, bytes(MAX_FRAME - 8))
    codec = OsdpCodec()
    assert not codec.feed(encode(0x80, 1, Reply.RAW, bytes(MAX_FRAME - 7)) + b"\xff" * 10_000)
    assert len(codec.buffer) <= MAX_PADDING
    assert [len(frame.data) for frame in codec.feed(longest)] == [MAX_FRAME - 8]


@pytest.mark.parametrize(("bits", "raw", "uid", "facility", "number"), CARDS)
def test_wiegand_formats_and_their_parity(bits, raw, uid, facility, number):
    tag = card_in(report(bits, h(raw)))
    assert (tag.uid, tag.uid_kind) == (uid, "partial")
    assert tag.details == {"bits": bits, "raw": raw, "facility": facility, "number": number}
    size = len(h(raw))
    for bit in range(bits):
        flipped = (int(raw, 16) ^ 1 << size * 8 - 1 - bit).to_bytes(size)
        tag = card_in(report(bits, flipped))
        assert (tag.uid, tag.uid_kind) == (flipped.hex().upper(), "opaque"), bit
        assert tag.details == {"bits": bits, "raw": tag.uid}


@given(st.integers(9, 200), st.binary(min_size=25, max_size=25))
def test_the_raw_bits_are_kept_without_their_padding(bits, data):
    details = card_in(report(bits, data)).details
    padding = -bits % 8
    assert int(details["raw"], 16) == int.from_bytes(data) >> 200 - bits << padding
    assert (details["bits"], len(details["raw"]) * 4) == (bits, bits + padding)


def test_key_presses_and_malformed_reports_are_no_cards():
    assert [card_in(report(bits, b"\x5a")) for bits in (0, 4, 8)] == [None] * 3
    assert len(card_in(report(MAX_BITS, bytes(200))).uid) == MAX_BITS // 4
    for bad in (b"", b"\0\1\0", report(26, b"\xbb\x03\x21"), report(MAX_BITS + 1, bytes(200))):
        with pytest.raises(ValueError, match="a card report states"):
            card_in(bad)


def secure_pair():
    """A controller's session with address 1, and the reader's end of its channel."""
    session, reader = Session(1), SecureChannel(h(KEY), b"12345678")
    session.channel = SecureChannel(h(KEY), b"12345678")
    assert session.channel.start(b"abcdefgh") == reader.start(b"abcdefgh")
    return session, reader


@given(st.lists(st.binary(max_size=50), max_size=6))
def test_sealed_data_comes_back_and_the_sequence_skips_zero(messages):
    session, reader = secure_pair()
    for sequence, data in zip([0, 1, 2, 3, 1, 2], messages, strict=False):
        command = frame_of(session.encode(Request.LED, data))
        assert (command.sequence, reader.unseal(command)) == (sequence, data)
        reply = frame_of(reader.seal(0x81, sequence, Reply.RAW, data))
        assert session.is_reply(reply)
        assert session.accept(reply).data == data
        assert not session.is_reply(reply)


def test_only_a_reply_with_the_next_mac_counts():
    session, reader = secure_pair()
    card = report(26, h("BB032180"))
    for sequence in (0, 1, 2, 3):
        reader.unseal(frame_of(session.encode(Request.POLL)))
        good = frame_of(reader.seal(0x81, sequence, Reply.RAW, card))
        if sequence == 1:
            replayed = good
        assert session.accept(frame_of(encode(0x81, sequence, Reply.RAW, card))) is None
        assert session.accept(frame_of(good.blanked())) is None
        assert session.accept(good).data == card
    session.encode(Request.POLL)
    assert [session.accept(replayed) for _ in range(MAX_BAD_MACS - 1)] == [None, None]
    with pytest.raises(SessionLostError, match="no valid MAC"):
        session.accept(replayed)


def test_which_replies_end_a_session():
    session = Session(1)
    session.accept(frame_of(encode(0x81, 0, Reply.PDID)))
    assert not session.is_reply(frame_of(encode(0x82, 1, Reply.ACK)))
    assert not session.is_reply(frame_of(encode(0x81, 3, Reply.ACK)))
    for again in (encode(0x81, 0, Reply.BUSY), encode(0x81, 1, Reply.NAK, b"\1")):
        assert session.accept(frame_of(again)) is None
    for lost in (encode(0x81, 0, Reply.ACK), encode(0x81, 2, Reply.NAK, b"\4")):
        assert session.is_reply(frame_of(lost))
        with pytest.raises(SessionLostError):
            session.accept(frame_of(lost))
