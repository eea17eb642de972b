"""MIFARE Classic: sectors, trailers and value blocks."""

import struct
from dataclasses import dataclass
from functools import cache

from readerd.cards.access_bits import describe_rights, parse_rights
from readerd.cards.layout import Key, Layout
from readerd.errors import GuardError

BLOCK_SIZE = 16
FACTORY_KEY = b"\xff" * 6
BLOCKS = {"mifare_mini": 20, "mifare_classic_1k": 64, "mifare_classic_4k": 256}
_MAKERS_BLOCK = {0: "the maker's block"}
_ZERO_KEY = bytes(6)
_VALUE = struct.Struct("<iiiBBBB")


def sector_of(block: int) -> range:
    """Returns the blocks of the sector that contains this block."""
    size = 4 if block < 128 else 16
    return range(block - block % size, block - block % size + size)


def is_trailer(block: int) -> bool:
    """Returns whether this block holds its sector's keys and access bits."""
    return block == sector_of(block)[-1]


def group_of(block: int) -> int:
    """Returns which of the sector's three sets of access bits applies to this data block."""
    return block % 4 if block < 128 else block % 16 // 5


def value_block(value: int, block: int) -> bytes:
    """Encodes a value block."""
    return _VALUE.pack(value, ~value, value, block, block ^ 255, block, block ^ 255)


def value_of(data: bytes) -> int | None:
    """Decodes a value block. Returns None if the data is not one."""
    value: int = _VALUE.unpack(data)[0]
    return value if data == value_block(value, data[12]) else None


def check_trailer(block: int, data: bytes) -> None:
    """Raises GuardError if this is a trailer with invalid access bits."""
    if is_trailer(block) and parse_rights(data) is None:
        raise GuardError(
            f"block {block} is a sector trailer, and these access bits contradict themselves: "
            "they would lock the sector for good",
            outcome="not_written",
        )


def block_danger(block: int, data: bytes | None = None) -> str:
    """Returns why a vendor's write command needs force, or "". Raises as `check_trailer` does."""
    if data is not None:
        check_trailer(block, data)
    what = classic_layout("mifare_classic_4k").dangers.get(block)
    return f"block {block} is {what}" if what else ""


def without_keys(block: int, data: bytes) -> bytes:
    """Returns the block's data, with the keys zeroed if it is a trailer."""
    return _ZERO_KEY + data[6:10] + _ZERO_KEY if is_trailer(block) else data


@dataclass(frozen=True)
class ClassicLayout(Layout):
    """A layout with sectors, each protected by the keys and access bits in its trailer."""

    def sector(self, address: int) -> range:
        return sector_of(address)

    def rights_unit(self, address: int) -> int:
        return sector_of(address)[-1]

    def may_write(self, address: int, key: Key, rights: bytes) -> bool:
        parsed = parse_rights(rights)
        if parsed is None:
            return False
        if is_trailer(address):
            own = parsed.trailer
            parts = (own.write_key_a, own.write_access_bits, own.write_key_b)
            return all(key.type in keys for keys in parts)
        return key.type in parsed.data[group_of(address)].write

    def check_content(self, address: int, data: bytes) -> None:
        check_trailer(address, data)

    def why_not_restore(self, address: int, data: bytes) -> str | None:
        if is_trailer(address) and _ZERO_KEY in (data[:6], data[10:]):
            return "a sector trailer with a key that was only read as zeros"
        return None

    def new_keys(self, address: int, written: bytes) -> list[Key]:
        if not is_trailer(address):
            return []
        hidden_b = [] if _shows_key_b(written) else [Key(written[10:], "B")]
        return [*hidden_b, Key(written[:6], "A")]

    def reads_back(self, address: int, written: bytes, read: bytes) -> bool:
        if not is_trailer(address):
            return written == read
        shown = slice(6, 16 if _shows_key_b(written) else 10)
        return written[shown] == read[shown]

    def describe(self, address: int, data: bytes) -> str | None:
        if not is_trailer(address):
            value = value_of(data)
            return super().describe(address, data) if value is None else f"the value {value}"
        rights = parse_rights(data)
        if rights is None:
            return "a sector trailer whose access bits contradict themselves"
        blocks: dict[str, list[str]] = {}
        for block in sector_of(address)[:-1]:
            blocks.setdefault(describe_rights(rights.data[group_of(block)]), []).append(str(block))
        parts = [f"Block {', '.join(numbers)}: {words}." for words, numbers in blocks.items()]
        return " ".join([f"Sector trailer: {describe_rights(rights.trailer)}.", *parts])


def _shows_key_b(trailer: bytes) -> bool:
    rights = parse_rights(trailer)
    return rights is not None and bool(rights.trailer.read_key_b)


@cache
def classic_layout(product: str) -> ClassicLayout:
    """Returns the layout of a product in `BLOCKS`."""
    blocks = BLOCKS[product]
    trailers = dict.fromkeys(filter(is_trailer, range(blocks)), "a sector trailer")
    return ClassicLayout(
        unit="block",
        unit_size=BLOCK_SIZE,
        units=blocks,
        key_size=len(FACTORY_KEY),
        key_types=("A", "B"),
        dangers=_MAKERS_BLOCK | trailers,
        identity=_MAKERS_BLOCK,
    )
