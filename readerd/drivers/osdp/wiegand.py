"""The bits of a card report as a tag."""

from typing import NamedTuple

from readerd.events import Tag
from readerd.values import to_hex

MAX_BITS = 1024
# A Wiegand keypad behind an OSDP converter sends each key as a "card" of 4 to 8 bits.
_MAX_KEY_BITS = 8


class _Format(NamedTuple):
    """A Wiegand layout. Bit 0 is the first, and each parity group includes its parity bit."""

    facility: range
    number: range
    even: range | list[int]
    odd: tuple[range | list[int], ...]


_FORMATS = {
    26: _Format(range(1, 9), range(9, 25), range(13), (range(13, 26),)),
    34: _Format(range(1, 17), range(17, 33), range(17), (range(17, 34),)),
    35: _Format(
        range(2, 14),
        range(14, 34),
        [1, *(bit for bit in range(2, 34) if bit % 3 != 1)],
        ([34, *(bit for bit in range(1, 33) if bit % 3)], range(35)),
    ),
    37: _Format(range(1, 17), range(17, 36), range(19), (range(18, 37),)),
}


def card_in(report: bytes) -> Tag | None:
    """Returns the card in the data of a RAW reply, or None if that is a key press.

    Raises ValueError if the report is malformed. The message shows none of its bits.
    """
    count, data = int.from_bytes(report[2:4], "little"), report[4:]
    size = (count + 7) // 8
    if len(report) < 4 or len(data) < size or count > MAX_BITS:
        raise ValueError(f"a card report states {count} bits, and has {len(data)} bytes")
    if count <= _MAX_KEY_BITS:
        return None
    bits = "".join(f"{byte:08b}" for byte in data)[:count]
    raw = to_hex(int(bits.ljust(size * 8, "0"), 2).to_bytes(size))
    details = {"bits": count, "raw": raw} | ({"reader": report[0]} if report[0] else {})
    layout = _FORMATS.get(count)
    if layout is None or not _has_parity(bits, layout):
        return Tag(raw, "unknown", "opaque", details=details)
    facility, number = (bits[part.start : part.stop] for part in (layout.facility, layout.number))
    uid = int(facility + number, 2).to_bytes((len(facility + number) + 7) // 8)
    details |= {"facility": int(facility, 2), "number": int(number, 2)}
    return Tag(to_hex(uid), "unknown", "partial", details=details)


def _has_parity(bits: str, layout: _Format) -> bool:
    even, *odd = (sum(int(bits[at]) for at in group) % 2 for group in (layout.even, *layout.odd))
    return not even and all(odd)
