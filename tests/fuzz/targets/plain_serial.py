"""The serial family's three formats, its decoder and what scan makes of them."""

from readerd.drivers.card_numbers import MAX_LENGTH
from readerd.drivers.serial.codec import checksum
from readerd.drivers.serial.driver import SerialDriver
from readerd.drivers.serial.probe import settings_for
from tests.fuzz import traffic
from tests.fuzz.traffic import BREAK, PAUSE, RECEIVED, SEALED, script
from tests.support.hearing import Witness, listening

SEEDS = [
    script((RECEIVED, b"\x02010784F22151\x03\x020500207B326C\r\n\x03\x020114AE3BBC<\x03")),
    script((SEALED, bytes.fromhex("02 2E00B6D7B5")), (SEALED, bytes.fromhex("0203020302"))),
    script((RECEIVED, b"\n0F0184F07A\r0007625328\r\n"), (PAUSE, b"116,2"), (RECEIVED, b"3152\n")),
]
WORDS = [BREAK, b"\x02", b"\x03", b"\r\n", b"\x02\x0a\x02", b"0000000000"]
_SETTINGS = [
    listening("serial", format="em4100"),
    listening("serial", format="7941e"),
    *(
        listening("serial", format="line", notation=notation)
        for notation in ("opaque", "hex", "dec10", "wiegand26", "zk")
    ),
]


def seal(data):
    """Five bytes are an EM4100's uid. Any other number is a 7941E's type and uid."""
    if len(data) == 5:
        return b"\x02%b%02X\x03" % (data.hex().upper().encode(), checksum(data))
    body = bytes([len(data[:20]) + 4]) + data[:20]
    return b"\x02%b%c\x03" % (body, checksum(body))


def check(data):
    steps = traffic.steps_in(data, seal)
    for settings in _SETTINGS:
        make_codec = SerialDriver(settings, Witness()).make_codec
        for frame in traffic.check_codec(make_codec, steps, MAX_LENGTH):
            assert frame.format == settings.format
            assert any(bytes.fromhex(frame.tag.uid))
        traffic.check_decoder(SerialDriver.decoder(settings), steps)
    listening("serial", **settings_for(b"".join(step.data for step in steps)))
