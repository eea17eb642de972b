"""Recognises a plain serial reader by what it sends, for `readerd scan` and `doctor`."""

import re

from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.inspection import Found, Identity, Probe
from readerd.drivers.serial.codec import FrameCodec, LineCodec


def settings_for(heard: bytes) -> dict[str, str | int]:
    """Returns the settings that fit the bytes, or none if no tag is in them."""
    codec = FrameCodec("em4100", "7941e")
    if frames := codec.feed(heard) + codec.idle():
        return {"format": frames[0].format}
    # A line has no check, so take it only if all else that was heard is like it.
    if not re.fullmatch(rb"[0-9A-Fa-f,\r\n]+", heard):
        return {}
    numbers = NumberFormat("wiegand26" if b"," in heard else "opaque")
    lines = LineCodec(numbers).feed(heard)
    if not lines:
        return {}
    if numbers.notation == "wiegand26":
        return {"format": "line", "notation": "wiegand26"}
    length = max(len(line.raw) - 1 for line in lines)  # the first may be cut
    # Digits without a letter can be hex or decimal, so they stay opaque.
    is_hex = length % 2 == 0 and re.search(rb"[A-Fa-f]", heard)
    return {"format": "line", **({"notation": "hex"} if is_hex else {}), "length": length}


class SerialProbe(Probe):
    """Only listens, so it finds a reader only while a tag is shown."""

    factory_speeds = speeds = (9600, 2400)
    only_listens = True

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        return None

    def recognises(self, heard: bytes) -> bool:
        return bool(settings_for(heard))

    def describe(self, heard: bytes) -> Found:
        return Found(Identity(), settings_for(heard))
