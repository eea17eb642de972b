"""Builds the simulated reader's tag lines from its stored settings."""

from collections.abc import Mapping

from readerd.drivers.easyident.codec import encode
from readerd.drivers.easyident.short_form import END, check_digit_of
from readerd.testing.cards.base import Refused, SimulatedCard
from readerd.testing.cards.registers import RegisterCard
from readerd.testing.easyident.radio import type_of
from readerd.uid import to_notation

_HEADERS = {"4100": 0x8C, "4150": 0x8A, "hitag1": 0x8B, "hitag2": 0x88, "hitags": 0x89}


def tag_line(card: SimulatedCard, kind: str, counter: int, stored: Mapping[str, str]) -> bytes:
    """Returns a make, active or break line, or nothing if the reader would not report the tag."""
    name, trigger = str(type_of(card)), int(stored["dtrigger"])
    if stored["autostart"] != "off":
        return _autostart_line(card, stored["autostart"]) if name in ("4100", "4150") else b""
    is_short = trigger == 0 or trigger & 16
    try:
        words = _words(card, "off" if is_short else stored.get(f"pollm {name}", "off"), stored)
    except Refused:
        return b""
    if not is_short:
        return encode(kind, counter, [name.replace("hitags", "hitagS"), *words], END)
    digits = words[0].upper().encode()
    return b"".join(
        [
            _affix(stored["prefix"]),
            bytes([_HEADERS[name]]) if stored["header"] == "on" else b"",
            digits,
            check_digit_of(digits) if stored["lrc"] == "on" else b"",
            _affix(stored["postfix"]) or END,
        ]
    )


def _words(card: SimulatedCard, pollm: str, stored: Mapping[str, str]) -> list[str]:
    if not isinstance(card, RegisterCard):
        return [card.uid.lower()]
    registers = pollm if pollm != "off" else stored["wordsel"]
    words = [card.uid_bytes]
    if registers != "off":
        words = [card.shown(register) for register in sorted(set(map(int, registers.split(","))))]
    return [(word[::-1] if stored["dformat"] == "4" else word).hex() for word in words]


def _affix(text: str) -> bytes:
    return b"" if text == "off" else bytes(int(byte, 16) for byte in text.split(","))


def _autostart_line(card: SimulatedCard, notation: str) -> bytes:
    uid = card.uid.zfill(10)
    # The format IS has no known definition, so use any digits that depend only on the uid.
    digits = f"{int(uid, 16):020}" if notation == "is" else to_notation(uid, notation)
    return f"{digits}\t".encode()
