"""A length, an ATR of that length, and the reader's reply to the request for the uid."""

import json

from readerd.drivers.pcsc.codec import MAX_UID_SIZE, identify, parse_atr

_MEMORY_CARD = "3B 8F 80 01 80 4F 0C A0 00 00 03 06"
SEEDS = [
    bytes.fromhex(f"14 {_MEMORY_CARD} 03 00 02 00 00 00 00 69  5A 0D 1B 35 90 00"),
    bytes.fromhex(f"14 {_MEMORY_CARD} 0B 00 14 00 00 00 00 77  F5 25 26 9F 00 01 04 E0 90 00"),
    bytes.fromhex("06 3B 81 80 01 80 80  04 76 BF E1 BF 02 80 90 00"),
]
WORDS = [bytes.fromhex(word) for word in (_MEMORY_CARD, "9000", "6300", "FF88", "F011", "E0")]


def check(data):
    end = 1 + int.from_bytes(data[:1])
    atr, reply = data[1:end], data[end:]
    card, tag = parse_atr(atr), identify(atr, reply)
    if tag:
        uid = bytes.fromhex(tag.uid)
        assert reply in (uid + b"\x90\0", uid[::-1] + b"\x90\0")
        assert 4 <= len(uid) <= MAX_UID_SIZE
        assert tag.product == card.product
        assert bytes.fromhex(json.loads(json.dumps(tag.details))["atr"]) == atr
