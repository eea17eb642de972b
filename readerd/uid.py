"""A card's uid in the notations that are printed on cards and shown by other systems."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from readerd.errors import UsageError
from readerd.values import parse_hex, suggestion, to_hex

__all__ = ["NOTATIONS", "from_notation", "notations", "to_notation"]

_SHORTEST_UID = 4
_LONG_UID_SIZES = (5, 7, 8, 10)
_FACILITY_SEPARATOR = r"\s*[,:/-]\s*|\s+"


@dataclass(frozen=True, slots=True)
class _Notation:
    """How a uid is written in one notation, and read from it."""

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


def _from_whole_decimal(text: str) -> bytes:
    """The number does not show leading zero bytes, so they are added only up to 4 bytes."""
    if not re.fullmatch(r"[0-9]{1,617}", text):  # 256 bytes
        raise ValueError
    return int(text).to_bytes(max(_SHORTEST_UID, (int(text).bit_length() + 7) // 8))


def _mirror(data: bytes) -> bytes:
    """Reverses the bits inside each byte."""
    return bytes(int(f"{byte:08b}"[::-1], 2) for byte in data)


def _from_wiegand(text: str) -> bytes:
    facility, number = re.split(_FACILITY_SEPARATOR, text)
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
    "dec": _Notation("a decimal number", lambda uid: _decimal(uid, 1), _from_whole_decimal),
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
    """Returns a hex uid in that notation, or None if a uid of its length has no such number.

    Raises UsageError for an unknown notation, or text that is not hex.
    """
    form, data = _notation(notation), _read(uid, "hex")
    return form.write(data) if len(data) in form.sizes else None


def notations(uid: str) -> dict[str, str]:
    """Returns a hex uid in each notation that it has. Raises UsageError if it is not hex."""
    return {name: text for name in NOTATIONS if (text := to_notation(uid, name))}


def from_notation(text: str, notation: str | None = None) -> str:
    """Returns as much of the uid as the number holds, as hex. Leading zeros may be missing.

    Without `notation`, text that could be in more than one raises UsageError.
    """
    return to_hex(_read(text, notation or recognise(text)))


def recognise(text: str) -> str:
    """Returns the only notation that `text` is likely in. Raises UsageError rather than guess."""
    text = text.strip()
    if "," in text:
        return "wiegand26"
    if re.fullmatch(r"[0-9]+", text):
        candidates = _candidates_for_digits(text)
    elif _can_read(text, "wiegand26"):  # facility:card; as hex, it would be too short for a uid
        is_two_bytes = re.fullmatch(r"[0-9]{2}[^0-9]+[0-9]{2}", text)
        candidates = ["hex", "wiegand26"] if is_two_bytes else ["wiegand26"]
    else:
        return "hex"
    if len(candidates) == 1:
        return candidates[0]
    raise UsageError(f"{text[:64]} is ambiguous: say whether it is {' or '.join(candidates)}")


def _candidates_for_digits(text: str) -> list[str]:
    def fits(name: str) -> bool:
        """Whether a usual uid is written with exactly these digits."""
        data = _read(text, name)
        if name == "dec" and (len(text) <= 10 or len(data) not in _LONG_UID_SIZES):
            return False  # up to 10 digits are a short uid in hex, or dec10
        return _NOTATIONS[name].write(data) == text and (
            name != "hex" or len(data) >= _SHORTEST_UID
        )

    readable = [name for name in NOTATIONS if "reversed" not in name and _can_read(text, name)]
    # A spreadsheet drops leading zeros, so if no notation fits exactly, any can be meant.
    candidates = list(filter(fits, readable)) or readable or ["hex"]
    return [*candidates, "reversed_dec10"] if "dec10" in candidates else candidates


def known_from(data: str, notation: str) -> tuple[dict[str, str], str | None]:
    """Returns the numbers that follow from `from_notation`'s result, and which part it holds."""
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
