"""The NDEF area of an Ultralight, from page 3 on: it is read, written, and read again."""

import json

from readerd.cards.ndef import decode_message, encode_message
from readerd.cards.ultralight import PAGE_SIZE, ultralight_layout
from readerd.core.transactions.cards.ndef_type2 import Type2Area
from readerd.errors import CardError, UnsupportedError, UsageError
from tests.support.hearing import finish

h = bytes.fromhex
LAYOUT = ultralight_layout(135)
MESSAGE = encode_message("https://example.org/", None, "en")
MESSAGES = [
    MESSAGE,
    encode_message(None, "Grüße" * 40, "de"),
    h("D1 02 10 5370 91010355 036162 51010554 02656E6869"),
    h("D1 02 0A 4873 13 D1020461 63010130 00"),
    h("D2 17 04") + b"application/vnd.wfa.wsc" + h("104A0000"),
    h("D2 20 0B") + b"application/vnd.bluetooth.ep.oob" + h("0B00 010203040506 020941"),
    h("B2 03 01 612F62 00 56 00 01 00"),
]
SEEDS = [
    h("E1101200 01031B0834 0203700602 03 AAAAAAAAAAAAAA 07 D1010354004869 FE"),
    h("E1101200 0103A00C34 0300 FE"),
    h("E110060F 0000 FD02AABB FE"),
    *(h("E1103E00 03FF") + len(message).to_bytes(2) + message + b"\xfe" for message in MESSAGES),
]
WORDS = [b"\x03\xff", b"\xfe", b"Sp", b"Hs", b"Hr", b"Di", b"Sig", b"act", b"\x82en\xff\xfe"]


class Pages:
    """Stands for the card's memory, and keeps to its bounds."""

    def __init__(self, layout, data):
        self.layout = layout
        self.content = bytearray(
            (bytes(3 * PAGE_SIZE) + data).ljust(layout.units * PAGE_SIZE, b"\0")
        )

    async def read(self, pages, key):
        assert all(page == 3 or page in self.layout.user_pages for page in pages)
        return bytes(self.content[pages.start * PAGE_SIZE : pages.stop * PAGE_SIZE])

    async def write_step(self, pages, data, key):
        assert pages.start in self.layout.user_pages and len(data) == PAGE_SIZE
        assert (pages.stop - 4) * PAGE_SIZE <= self.content[14] * 8, "written past the area"
        self.content[pages.start * PAGE_SIZE : pages.stop * PAGE_SIZE] = data


def check(data):
    memory = Pages(LAYOUT, data)
    try:
        records = decode_message(finish(Type2Area(memory, LAYOUT).read()))
    except (CardError, UnsupportedError):
        records = []
    json.dumps([record.model_dump_json() for record in records])
    before = bytes(memory.content)
    try:
        finish(Type2Area(memory, LAYOUT).write(MESSAGE))
    except (CardError, UsageError):
        assert memory.content == before
        return
    assert finish(Type2Area(memory, LAYOUT).read()) == MESSAGE
