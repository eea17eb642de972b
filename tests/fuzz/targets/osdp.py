"""OSDP's codec, session, card reports and decoder."""

from contextlib import suppress

from readerd.drivers.osdp import codec
from readerd.drivers.osdp.commands import parse_info
from readerd.drivers.osdp.decoder import OsdpDecoder
from readerd.drivers.osdp.secure_channel import DEFAULT_KEY, SecureChannel
from readerd.drivers.osdp.session import Session, SessionLostError
from readerd.drivers.osdp.wiegand import card_in
from tests.fuzz import traffic
from tests.fuzz.traffic import BREAK, RECEIVED, SEALED, SENT, script

h = bytes.fromhex
SEEDS = [
    script((SENT, h("FF 53 00 08 00 04 60 EB AA")), (RECEIVED, h("53 80 09 00 06 41 06 A0 BA"))),
    script((RECEIVED, b"\xff" * 1020), (SEALED, h("80 50") + bytes(codec.MAX_FRAME))),
    script((SEALED, h("80 45 00068E 01 01 1D59007A 053E00")), (SEALED, h("81 53 00 01 34"))),
    script((SEALED, h("80 50 00 01 1A00 BB032180")), (SEALED, h("81 50 00 01 2300 C1D80190E0"))),
    script((SENT | SEALED, h("04 76") + bytes(8)), (SEALED, h("A0 50") + bytes(20))),
]
WORDS = [BREAK, *(BREAK + bytes([SEALED, 0x80, code]) for code in codec.Reply)]


def seal(data):
    """A byte with the direction, the security block and the sequence; the code; then the data."""
    if len(data) < 2:
        return b""
    kind = data[0] >> 2 & 15
    block, mac = bytes([0x10 + kind]) if kind else b"", bytes(4 * (5 <= kind <= 8))
    start = codec.message(data[0] & 0x80, data[0] & 3, data[1], data[2:500], block)
    return codec.finish(start + mac)


def check(data):
    steps = traffic.steps_in(data, seal)
    frames = traffic.check_codec(codec.OsdpCodec, steps, codec.MAX_FRAME + codec.MAX_PADDING)
    plain, secure = Session(0), Session(0)
    secure.channel = SecureChannel(DEFAULT_KEY, bytes(8))
    for frame in frames:
        blanked = codec.OsdpCodec().parse(frame.blanked())
        assert (blanked.code, blanked.data) == (frame.code, bytes(len(frame.data)))
        with suppress(SessionLostError):
            reply = plain.is_reply(frame) and plain.accept(frame)
            assert not reply or (reply.is_reply and not reply.mac)
        with suppress(SessionLostError):
            assert not secure.accept(frame), "a reply was accepted without the key"
        with suppress(ValueError):
            parse_info(frame.data, frame.data)
        with suppress(ValueError):
            if tag := card_in(frame.data):
                assert 0 < len(tag.uid) <= len(tag.details["raw"]) <= 2 * len(frame.data)
    traffic.check_decoder(OsdpDecoder(), steps)
