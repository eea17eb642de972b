import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.drivers.schlegel.codec import encode
from readerd.drivers.schlegel.decoder import SchlegelDecoder

h = bytes.fromhex
KEY = h("A1B2C3D4E5F6")
TRAILER = KEY + h("FF078069") + KEY
PUSH = h("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")
WITH_SECRETS = [
    ("sent", encode(0x16, h("60 05 03E7FB6B") + KEY)),
    ("sent", encode(0x18, b"\x07" + TRAILER)),
    ("sent", encode(0x19, b"\x2b" + KEY[:4])),
    ("sent", encode(0x31, KEY + bytes(10))),
    ("sent", encode(0x32, KEY + bytes(10))),
    ("sent", encode(0x2C, h("90 C4 00 00 06") + KEY)),
    ("received", encode(0x2C, KEY + h("9000"))),
    ("sent", encode(0x17, b"\x07")),
    ("received", encode(0x17, bytes(6) + TRAILER[6:])),
]


def decode(traffic):
    decoder = SchlegelDecoder()
    return [piece for part in traffic for piece in decoder.feed(*part)] + decoder.flush()


def test_frames_are_explained():
    push, request, refusal, damaged = decode(
        [
            ("received", PUSH),
            ("sent", h("50 00 02 22 10 52 32")),
            ("received", h("F0 00 01 22 E0 33") + PUSH[:-1] + b"\0"),
        ]
    )
    assert (push.fields["uid"], push.fields["notice"]) == ("DB09746D", "still there")
    assert (request.summary, request.fields) == ("activate", {"reset_ms": "16", "cards": "all"})
    assert refusal.status == "E0: no card answers"
    assert damaged.checksum == "is 00, should be DF"


def test_plain_data_and_access_bits_stay():
    data = b"sixteen letters."
    _, block = decode([("sent", encode(0x17, b"\x04")), ("received", encode(0x17, data))])
    assert (block.blanked, block.has_blanks) == (encode(0x17, data), False)
    (trailer,) = decode(WITH_SECRETS[1:2])
    assert trailer.blanked == encode(0x18, b"\x07" + bytes(6) + h("FF078069") + bytes(6))


@given(st.integers(1, 30), st.booleans(), st.sampled_from([None, -1, 2]), st.integers(0, 8))
def test_no_key_shows_however_the_traffic_is_split_echoed_or_damaged(size, echo, damage, start):
    traffic = [("received", PUSH)] if start == 0 else []
    for direction, frame in WITH_SECRETS[start:]:
        heard = bytearray(frame)
        if damage is not None:
            heard[damage] ^= 1
        if direction == "sent":
            traffic.append((direction, frame))
        if direction == "received" or echo:
            traffic += [("received", bytes(heard[at : at + size])) for at in range(0, 30, size)]
    pieces = decode(traffic)
    assert sum(len(piece.blanked) for piece in pieces) == sum(len(data) for _, data in traffic)
    shown = b"".join(piece.blanked for piece in pieces).hex().upper() + repr(pieces)
    assert "A1B2C3" not in shown


@pytest.mark.parametrize("direction", ["sent", "received"], ids=["own host", "another host"])
def test_a_push_amid_card_commands_does_not_uncover_a_damaged_key(direction):
    damaged = encode(0x17, bytes(6) + TRAILER[6:])[:-1] + b"\0"
    traffic = [(direction, encode(0x17, b"\x07")), ("received", PUSH), ("received", damaged)]
    afterwards = [("received", encode(0x23) + PUSH + b"AT\r")]
    *pieces, noise = decode([("received", PUSH), *traffic, *afterwards])
    assert KEY not in b"".join(piece.blanked for piece in pieces)
    assert noise.blanked == b"AT\r"


def test_the_end_of_another_hosts_apdu_is_not_taken_for_a_status_word():
    (piece,) = decode([("received", encode(0x2C, h("90 C4 00 00 06") + KEY))])
    assert KEY[-2:] not in piece.blanked
