"""A MIFARE Classic that enforces its keys and access bits."""

from functools import reduce
from operator import xor
from typing import Literal

from readerd.cards import classic, ndef_classic, ndef_tlv
from readerd.cards.access_bits import Rights, parse_rights
from readerd.testing.cards.type_a import TypeACard
from readerd.values import parse_hex

_SIZES = {"mini": (20, 0x0004, 0x09), "1k": (64, 0x0004, 0x08), "4k": (256, 0x0002, 0x18)}
_FACTORY_KEY = "FFFFFFFFFFFF"


class ClassicCard(TypeACard):
    """A MIFARE Classic Mini, 1K or 4K, with factory keys."""

    def __init__(self, uid: str = "DB09746D", size: Literal["mini", "1k", "4k"] = "1k") -> None:
        self.blocks, atqa, sak = _SIZES[size]
        super().__init__(uid, atqa, sak, bytes(16 * self.blocks))
        check = bytes([reduce(xor, self.uid_bytes)]) if len(self.uid_bytes) == 4 else b""
        makers = self.uid_bytes + check + bytes([sak]) + self.atqa.to_bytes(2, "little")
        self.memory[: len(makers)] = makers
        for block in filter(classic.is_trailer, range(self.blocks)):
            self.protect(block)
        self._open: tuple[range, str] | None = None

    def protect(
        self,
        block: int,
        key_a: str = _FACTORY_KEY,
        key_b: str = _FACTORY_KEY,
        access: str = "FF0780",
    ) -> None:
        """Sets the keys and the access bytes of this block's sector, all in hex."""
        self._store(classic.sector_of(block)[-1], parse_hex(f"{key_a} {access} 69 {key_b}"))

    def format_ndef(self, message: bytes = b"") -> None:
        """Gives every sector to NDEF, and stores this message. Raises UsageError if too long."""
        directories = [one for one in ndef_classic.DIRECTORIES if one.start < self.blocks]
        blocks = []
        for directory in directories:
            listing = b"\x01" + ndef_classic.NDEF_APPLICATION * (8 * len(directory) - 1)
            content = bytes([ndef_classic.directory_crc(listing)]) + listing
            self.memory[16 * directory.start : 16 * directory.stop] = content
            trailer = f"A0A1A2A3A4A5 787788 C{len(directories)} {_FACTORY_KEY}"
            self._store(directory.stop, parse_hex(trailer))
            blocks += ndef_classic.ndef_blocks(directory, content, self.blocks)
        area = ndef_tlv.encode(message, 16 * len(blocks))
        for index, block in enumerate(blocks):
            self._store(block, area[16 * index : 16 * index + 16].ljust(16, b"\0"))
            trailer = f"D3F7D3F7D3F7 7F0788 40 {_FACTORY_KEY}"
            self._store(classic.sector_of(block)[-1], parse_hex(trailer))

    def deselect(self) -> None:
        super().deselect()
        self._open = None

    def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        self.require_active()
        if block >= self.blocks:
            self.refuse()
        sector = classic.sector_of(block)
        trailer = self._load(sector[-1])
        if key != (trailer[:6] if key_type == "A" else trailer[10:]) or uid != self.uid_bytes[-4:]:
            self.refuse()
        self._open = sector, key_type

    def read(self, address: int) -> bytes:
        key, rights = self._rights(address)
        data = self._load(address)
        if not classic.is_trailer(address):
            self._require(key, rights.data[classic.group_of(address)].read)
            return data
        self._require(key, rights.trailer.read_access_bits)
        return bytes(6) + data[6:10] + (data[10:] if key in rights.trailer.read_key_b else bytes(6))

    def write(self, address: int, data: bytes) -> None:
        key, rights = self._rights(address)
        if not classic.is_trailer(address):
            self._require(key, rights.data[classic.group_of(address)].write if address else "")
            self._store(address, data)
            return
        own, trailer = rights.trailer, bytearray(self._load(address))
        parts = (own.write_key_a, own.write_access_bits, own.write_key_b)
        self._require(key, "".join(parts))
        for keys, part in zip(parts, (slice(0, 6), slice(6, 10), slice(10, 16)), strict=True):
            if key in keys:
                trailer[part] = data[part]
        self._store(address, bytes(trailer))

    def change_value(self, operation: str, block: int, amount: int, target: int) -> None:
        key, rights = self._rights(block)
        self._rights(target)
        value = classic.value_of(self._load(block))
        if value is None or not target or classic.is_trailer(block) or classic.is_trailer(target):
            self.refuse()
        source = rights.data[classic.group_of(block)]
        self._require(key, source.increment if operation == "increment" else source.decrement)
        self._require(key, rights.data[classic.group_of(target)].decrement)
        value += {"increment": amount, "decrement": -amount, "restore": 0}[operation]
        if not -(2**31) <= value < 2**31:
            self.refuse()
        self._store(target, classic.value_block(value, self._load(block)[12]))

    def _rights(self, block: int) -> tuple[str, Rights]:
        self.require_active()
        if self._open is None or block not in self._open[0]:
            self.refuse()
        sector, key = self._open
        return key, parse_rights(self._load(sector[-1])) or self.refuse()

    def _require(self, key: str, allowed: str) -> None:
        if key not in allowed:
            self.refuse()

    def _load(self, block: int) -> bytes:
        return bytes(self.memory[16 * block : 16 * block + 16])

    def _store(self, block: int, data: bytes) -> None:
        self.memory[16 * block : 16 * block + 16] = data
