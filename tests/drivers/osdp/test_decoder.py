"""Captures, and what they must not show."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.captures.decoding import Interpreter, guess_driver
from readerd.drivers.osdp.codec import Reply, Request, encode
from readerd.drivers.osdp.decoder import OsdpDecoder
from readerd.testing import OsdpSimulator
from tests.support.hubs import online
from tests.support.osdp import DEFAULT_KEY, NEW_KEY, frame_of
from tests.support.waiting import next_event

h = bytes.fromhex


def decode(*chunks):
    decoder = OsdpDecoder()
    return [piece for data in chunks for piece in decoder.feed("received", data)] + decoder.flush()


def test_published_traffic_is_explained():
    identity = h("53 80 14 00 04 45 00 06 8E 01 01 1D 59 00 7A 05 3E 00 B6 C9")
    first, second = decode(identity, h("53 80 09 00 06 41 06 A0 BA"))
    assert (first.summary, first.fields["firmware"], first.blanked) == ("PDID", "5.62.0", identity)
    assert second.status == "the reader demands a secure channel with its key (NAK 6)"
    assert guess_driver([(None, identity)]) == "osdp"


@pytest.mark.parametrize(
    ("address", "code", "head"),
    [
        (0x81, Reply.KEYPAD, "00 04"),
        (0x81, Reply.RAW, "00 01 08 00"),  # a key of a Wiegand keypad
        (0x81, 0x90, ""),
        (0x01, Request.KEYSET, "01 10"),
    ],
)
@given(secrets=st.tuples(*[st.binary(min_size=4, max_size=4)] * 2), cut=st.integers(0, 3))
def test_the_output_does_not_depend_on_a_secret(address, code, head, secrets, cut):
    raws = [encode(address, 1, code, h(head) + secret) for secret in secrets]
    first, second = (decode(raw[: len(raw) - cut]) for raw in raws)
    assert first == second
    assert all(piece.has_blanks for piece in first)
    if not cut:
        assert frame_of(first[0].blanked).code == code


async def test_a_capture_of_a_key_install_cannot_be_decrypted():
    async with (
        OsdpSimulator(secure_key=DEFAULT_KEY) as reader,
        online(reader) as (hub, _),
        hub._backend.traffic("door") as traffic,
    ):
        await hub.reader("door").call("install_key", key=NEW_KEY, force=True)
        seen = [await next_event(traffic)]
        while seen[-1].summary != "PDCAP":
            seen.append(await next_event(traffic))
    assert {"KEYSET", "CHLNG", "CCRYPT", "SCRYPT", "RMAC_I"} <= {one.summary for one in seen}
    for one in seen:
        if one.summary != "noise" and (frame := frame_of(one.data)).block:
            assert not any(frame.data + frame.mac), one.summary
    assert traffic.settings == {"secure_key": "off"}
    Interpreter("osdp", traffic.settings)
