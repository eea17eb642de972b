"""A card's uid in the notations that are printed on cards and shown by other systems."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from readerd.errors import UsageError
from readerd.values import parse_hex, suggestion, to_hex

__all__ = ["NOTATIONS", "from_notation", "notations", "to_notation"]

_SHORTEST_UID = 4


@dataclass(frozen=True, slots=True)
class _Notation:
    form: str
    """What it looks like, for messages."""
    write: Callable[[bytes], str]
    read: Callable[[str], bytes]
    """Raises ValueError or OverflowError."""
    sizes: range = range(1, 257)
    """The uids that have it, by their length in bytes."""


def _decimal(data: bytes, digits: int) -> str:
    return f"{int.from_bytes(data):0{digits}}"


def _from_decimal(text: str, size: int) -> bytes:
    if not re.fullmatch(r"[0-9]{1,20}", text):
        raise ValueError
    return int(text).to_bytes(size)


def _mirror(data: bytes) -> bytes:
    """Reverses the bits inside each byte."""
    return bytes(int(f"{byte:08b}"[::-1], 2) for byte in data)


def _from_wiegand(text: str) -> bytes:
    facility, number = re.split(r"\s*[,:]\s*|\s+", text)
    return _from_decimal(facility, 1) + _from_decimal(number, 2)


def _to_zk(uid: bytes) -> str:
    return "".join(f"{int(nibble, 16):02}" for nibble in _mirror(uid).hex()).zfill(20)


def _from_zk(text: str) -> bytes:
    digits = text.zfill(20)
    if not text or not re.fullmatch(r"(0[0-9]|1[0-5]){10}", digits):
        raise ValueError
    nibbles = (f"{int(digits[at : at + 2]):x}" for at in range(0, 20, 2))
    return _mirror(bytes.fromhex("".join(nibbles)))


_HEX = "hex digits, two for each byte"
_32_BITS = "a decimal number up to 4294967295"
_40_BITS = "a decimal number up to 1099511627775"
_NOTATIONS = {
    "hex": _Notation(_HEX, to_hex, parse_hex),
    "dec10": _Notation(
        _32_BITS, lambda uid: _decimal(uid[-4:], 10), lambda text: _from_decimal(text, 4)
    ),
    "dec10_low24": _Notation(
        "a decimal number up to 16777215",
        lambda uid: _decimal(uid[-3:], 10),
        lambda text: _from_decimal(text, 3),
    ),
    "wiegand26": _Notation(
        "a number up to 255, a comma, and a number up to 65535",
        lambda uid: f"{_decimal(uid[-3:-2], 3)},{_decimal(uid[-2:], 5)}",
        _from_wiegand,
    ),
    "ik2": _Notation(
        _40_BITS, lambda uid: _decimal(uid, 13), lambda text: _from_decimal(text, 5), range(4, 6)
    ),
    "ik3": _Notation(
        _40_BITS,
        lambda uid: _decimal(_mirror(uid), 13),
        lambda text: _mirror(_from_decimal(text, 5)),
        range(4, 6),
    ),
    "zk": _Notation("ten pairs of digits, each from 00 to 15", _to_zk, _from_zk, range(4, 6)),
    "reversed": _Notation(_HEX, lambda uid: to_hex(uid[::-1]), lambda text: parse_hex(text)[::-1]),
    "reversed_dec10": _Notation(
        _32_BITS,
        lambda uid: _decimal(uid[:4][::-1], 10),
        lambda text: _from_decimal(text, 4)[::-1],
    ),
}
_PARTS = {
    "dec10": "the last 4 bytes",
    "dec10_low24": "the last 3 bytes",
    "wiegand26": "the last 3 bytes",
    "reversed_dec10": "the first 4 bytes",
}

NOTATIONS: tuple[str, ...] = tuple(_NOTATIONS)
"""The names of all notations."""


def to_notation(uid: str, notation: str) -> str | None:
    """A uid, given as hex, in that notation; None if a uid of its length has no such number."""
    form, data = _notation(notation), _read(uid, "hex")
    return form.write(data) if len(data) in form.sizes else None


def notations(uid: str) -> dict[str, str]:
    """A uid, given as hex, in each notation that it has."""
    return {name: text for name in NOTATIONS if (text := to_notation(uid, name))}


def from_notation(text: str, notation: str | None = None) -> str:
    """As much of the uid as the number holds, as hex. Leading zeros may be missing.

    Without `notation`, text that could be in more than one raises UsageError.
    """
    return to_hex(_read(text, notation or recognise(text)))


def recognise(text: str) -> str:
    """The only notation that `text` can be in. Raises UsageError rather than guess."""
    text = text.strip()
    if "," in text:
        return "wiegand26"
    if not re.fullmatch(r"[0-9]+", text):
        return "hex"
    readable = [name for name in NOTATIONS if "reversed" not in name and _can_read(text, name)]
    # A spreadsheet drops leading zeros, so where the length fits nothing it tells nothing.
    fitting = [
        name
        for name in readable
        if _NOTATIONS[name].write(data := _read(text, name)) == text
        and (name != "hex" or len(data) >= _SHORTEST_UID)
    ]
    if fitting == ["hex"] or not readable:
        return "hex"
    candidates = fitting or readable
    if "dec10" in candidates:
        candidates.append("reversed_dec10")
    raise UsageError(f"{text} is ambiguous: say whether it is {' or '.join(candidates)}")


def known_from(data: str, notation: str) -> tuple[dict[str, str], str | None]:
    """The notations that follow from what `from_notation` gave, and which part of a uid that is."""
    numbers = notations(data)
    if notation not in _PARTS:
        return numbers, None
    longer = notations(f"{data}FF" if notation == "reversed_dec10" else f"FF{data}")
    certain = {name: text for name, text in numbers.items() if longer[name] == text}
    return {"hex": data} | certain, _PARTS[notation]


def _notation(name: str) -> _Notation:
    if name.lower() not in _NOTATIONS:
        raise UsageError(f"there is no notation {name!r}; {suggestion(name, NOTATIONS)}")
    return _NOTATIONS[name.lower()]


def _can_read(text: str, name: str) -> bool:
    try:
        return bool(_read(text, name))
    except UsageError:
        return False


def _read(text: str, name: str) -> bytes:
    notation = _notation(name)
    try:
        data = notation.read(text.strip())
    except (ValueError, OverflowError):
        data = b""
    if not data:
        raise UsageError(f"{text[:64]!r} is no card number in {name}: expected {notation.form}")
    return data
