import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.parsec.codec import ParsecCodec, encode
from readerd.drivers.parsec.commands import COMMANDS
from readerd.drivers.parsec.decoder import ParsecDecoder

h = bytes.fromhex
KEY = h("A1B2C3D4E5F6")
TRAILER = KEY + h("FF078069") + KEY


def sent(code, data=b"", to=0):
    return "sent", encode(code, data, "with_stx", target=to)


def reply(data=b"", result=0, source=0):
    return "received", encode(result, data, "with_stx", source=source)


IN_PROTOCOL = [sent(0x4A, b"\x80"), reply(b"\1")]
WITH_SECRETS = {
    "auth_key": [sent(0x69, h("00 03E7FB6B") + KEY + b"\5")],
    "auth_key of a wrong length": [sent(0x69, KEY)],
    "wiegand key": [sent(0x2E, KEY + b"\4")],
    "stored key": [sent(0x26, h("80 01") + KEY)],
    "write into the stored keys": [sent(0x26, h("7E 00 0102") + KEY)],
    "the chip's fifo": [sent(0x24, b"\2" + KEY[:1]), reply(), sent(0x23, b"\2"), reply(KEY[:1])],
    "trailer written": [sent(0x57, h("A0 07 10") + TRAILER)],
    "password written": [sent(0x57, h("A2 2B 04") + KEY[:4])],
    "password written as a block": [sent(0x57, h("A0 2C 10") + KEY + bytes(10))],
    "trailer read": [sent(0x52, b"\7"), reply(TRAILER)],
    "trailer read late": [sent(0x52, b"\7"), sent(0x52, b"\4"), reply(TRAILER)],
    "after a lost read": [sent(0x52, b"\4"), sent(0x52, b"\7"), reply(TRAILER)],
    "late, on a bus": [sent(0x52, b"\7", 1), sent(0x52, b"\4", 2), reply(TRAILER, source=1)],
    "after a complaint": [sent(0x52, b"\7"), reply(result=43), sent(0x22, b"x"), reply(TRAILER)],
    "request unseen": [reply(TRAILER)],
    "raw password": [sent(0x59, b"\1\x1b" + KEY[:4]), reply(KEY[:2])],
    "apdu": [*IN_PROTOCOL, sent(0x59, b"\1\2" + KEY), reply(b"\2" + KEY)],
    "apdu, type B": [sent(0x5A, b"\x12" + KEY), reply(b"\3" + KEY[:2])],
    "unknown command": [sent(0x99, KEY), reply(KEY)],
}


def decode(traffic):
    decoder = ParsecDecoder()
    return [piece for part in traffic for piece in decoder.feed(*part)] + decoder.flush()


def shows_a_key(pieces):
    """Each frame's CRC is left out, since it may happen to equal a byte of the key."""
    shown = b"".join(p.blanked[:-2] if p.checksum == "ok" else p.blanked for p in pieces)
    words = " ".join(f"{piece.fields} {piece.status} {piece.checksum}" for piece in pieces)
    return set(shown) & set(KEY) or any(part in words for part in ("A1B2", "E5F6", "161"))


def test_frames_are_explained():
    poll, found, _, refusal, damaged = decode(
        [
            sent(0x49, b"\x52", to=3),
            reply(h("0400 08 DB09746D"), source=3),
            sent(0x52, b"\4", to=3),
            reply(result=18, source=3),
            ("sent", h("02 00 00 00 3F 00 00 03")),
        ]
    )
    assert poll.fields == {"reader": "3", "cards": "all", "crc_form": "with_stx"}
    assert (found.summary, found.status, found.fields["uid"]) == ("activate_a", "ok", "DB09746D")
    assert (refusal.summary, refusal.status) == ("read_mf_block", "18: reading failed")
    assert damaged.summary == "damaged get_info"
    assert damaged.checksum == "is 00, should be 5B (with_stx) or 35 (without_stx)"


def test_plain_data_access_bits_and_framing_stay():
    echo = ("received", sent(0x52, b"\4")[1])
    plain = [sent(0x52, b"\7"), sent(0x22, b"x"), reply(b"x"), sent(0x52, b"\4"), echo]
    plain += [reply(b"sixteen letters."), sent(0x26, h("30 00 AABB")), reply(), *IN_PROTOCOL]
    plain += [sent(0x59, b"\1\xb2"), reply(b"\xf2\1"), sent(0x49, b"\x52"), ("received", b"AT\r")]
    assert [piece.blanked for piece in decode(plain)] == [data for _, data in plain]
    (trailer,) = decode(WITH_SECRETS["trailer written"])
    assert trailer.blanked == sent(0x57, h("A0 07 10") + bytes(6) + h("FF078069") + bytes(6))[1]


@pytest.mark.parametrize("name", WITH_SECRETS)
def test_no_key_shows(name):
    traffic = WITH_SECRETS[name]
    overheard = [("received", data) for _, data in traffic]
    for way in (traffic, overheard):
        pieces = decode(way)
        assert not shows_a_key(pieces)
        assert any(piece.has_blanks for piece in pieces)
        assert len(ParsecCodec().feed(b"".join(piece.blanked for piece in pieces))) == len(way)


@pytest.mark.parametrize("name", WITH_SECRETS)
def test_no_key_shows_in_a_damaged_or_cut_frame(name):
    *before, (direction, last) = WITH_SECRETS[name]
    for at in range(len(last)):
        for damaged in (last[:at], last[at:], last[:at] + bytes([last[at] ^ 8]) + last[at + 1 :]):
            for echo in ([], [("received", damaged)] if direction == "sent" else []):
                assert not shows_a_key(decode([*before, (direction, damaged), *echo])), (
                    damaged.hex()
                )


codes = st.sampled_from([0, 0, 0, 1, *(command.CODE for command in COMMANDS)])
frames = st.builds(encode, codes, st.binary(max_size=20), st.just("with_stx"))
parts = st.tuples(st.sampled_from(["sent", "received"]), frames | st.binary(max_size=12))


@given(st.lists(parts, max_size=12))
def test_every_byte_comes_out_once(traffic):
    pieces = decode(traffic)
    for direction in ("sent", "received"):
        size = sum(len(piece.blanked) for piece in pieces if piece.direction == direction)
        assert size == sum(len(data) for way, data in traffic if way == direction)
