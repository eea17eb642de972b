"""The three access bytes of a MIFARE Classic sector trailer."""

from functools import lru_cache
from typing import NamedTuple


class DataRights(NamedTuple):
    """The rights on a data block. Each field lists the keys that have it, such as "AB"."""

    read: str
    write: str
    increment: str
    decrement: str


class TrailerRights(NamedTuple):
    """The rights on the parts of a sector trailer, in the same form."""

    write_key_a: str
    read_access_bits: str
    write_access_bits: str
    read_key_b: str
    write_key_b: str


# Both tables are indexed by the bits C1 C2 C3.
_DATA = {
    0b000: DataRights("AB", "AB", "AB", "AB"),
    0b010: DataRights("AB", "", "", ""),
    0b100: DataRights("AB", "B", "", ""),
    0b110: DataRights("AB", "B", "B", "AB"),
    0b001: DataRights("AB", "", "", "AB"),
    0b011: DataRights("B", "B", "", ""),
    0b101: DataRights("B", "", "", ""),
    0b111: DataRights("", "", "", ""),
}
_TRAILER = {
    0b000: TrailerRights("A", "A", "", "A", "A"),
    0b010: TrailerRights("", "A", "", "A", ""),
    0b100: TrailerRights("B", "AB", "", "", "B"),
    0b110: TrailerRights("", "AB", "", "", ""),
    0b001: TrailerRights("A", "A", "A", "A", "A"),
    0b011: TrailerRights("B", "AB", "B", "", "B"),
    0b101: TrailerRights("", "AB", "B", "", ""),
    0b111: TrailerRights("", "AB", "", "", ""),
}


class Rights(NamedTuple):
    """The rights in one sector."""

    data: tuple[DataRights, ...]
    """For each of the sector's three groups of data blocks."""
    trailer: TrailerRights


def parse_rights(trailer: bytes) -> Rights | None:
    """Decodes a whole trailer. Returns None if the access bits contradict their inverted copies."""
    return _parse(*trailer[6:9])


@lru_cache(maxsize=64)
def _parse(first: int, second: int, third: int) -> Rights | None:
    c1, c2, c3 = second >> 4, third & 15, third >> 4
    if (first & 15, first >> 4, second & 15) != (c1 ^ 15, c2 ^ 15, c3 ^ 15):
        return None
    bits = [(c1 >> n & 1) << 2 | (c2 >> n & 1) << 1 | c3 >> n & 1 for n in range(4)]
    own = _TRAILER[bits[3]]
    data = [_DATA[group] for group in bits[:3]]
    if own.read_key_b:  # a readable key B is only data, and grants no access
        data = [DataRights(*(keys.replace("B", "") for keys in group)) for group in data]
    return Rights(tuple(data), own)


@lru_cache(maxsize=None, typed=True)
def describe_rights(rights: DataRights | TrailerRights) -> str:
    """Returns a text such as "key A or B may read; key B may write"."""
    allowed: dict[str, list[str]] = {}
    for action, keys in zip(rights._fields, rights, strict=True):
        if keys:
            words = action.replace("key_a", "key A").replace("key_b", "key B").replace("_", " ")
            allowed.setdefault(keys, []).append(words)
    sentences = (f"key {' or '.join(keys)} may {', '.join(what)}" for keys, what in allowed.items())
    return "; ".join(sentences) or "no key may do anything"
