"""Reads and writes an NDEF message that a memory card stores in TLV blocks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

from readerd.cards import ndef_tlv
from readerd.cards.layout import Key
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.drivers.access import before_writing
from readerd.errors import CardError, ReaderdError


class TlvArea(ABC):
    """The card's data area, for one operation. It is read only as far as needed."""

    def __init__(self, memory: GuardedMemory, key: Key) -> None:
        self._memory = memory
        self._key = key
        self._unit_size = memory.layout.unit_size
        self._content = b""
        self._addresses: list[int] = []
        """The address of each of the area's units."""
        self._offsets: list[int] = []
        """The offset in the area of each byte that can hold TLVs."""

    @abstractmethod
    async def _locate(self) -> list[range]:
        """Returns the area's units, a range for each read. Raises CardError if there is none."""

    @abstractmethod
    async def _is_writable(self, addresses: Iterable[int]) -> bool:
        """Returns whether the card allows a message to be written to these units."""

    def _usable_offsets(self, content: bytes, size: int) -> list[int]:
        """Returns the offsets that can hold TLVs, by the `content` that has been read so far."""
        return list(range(size))

    async def read(self) -> bytes:
        """Returns the message. Raises CardError if the card is unformatted or damaged."""
        block = await self._find_message()
        if block.value.stop > len(self._offsets):
            raise CardError("the NDEF message on the card is damaged: it runs past the end")
        return bytes(self._content[offset] for offset in self._offsets[block.value])

    async def write(self, message: bytes) -> None:
        """Replaces the message. Raises UsageError if it does not fit, or CardError.

        The length is zeroed first and set last. So a card that is pulled away holds the old
        message, an empty one or the new one.
        """
        with before_writing():
            start = (await self._find_message()).start
            offsets = self._offsets[start:]
            new = dict(zip(offsets, ndef_tlv.encode(message, len(offsets)), strict=False))
            units = await self._fill_units(new, set(offsets))
            if not await self._is_writable(units):
                raise CardError("the card's NDEF message is marked read-only")
        length_unit, index = divmod(offsets[1], self._unit_size)
        length_address = self._addresses[length_unit]
        last = units.pop(length_address)
        first = last[:index] + b"\0" + last[index + 1 :]
        writes = [(length_address, first), *units.items(), (length_address, last)]
        for done, (address, data) in enumerate(writes):
            step = range(address, address + 1)
            try:
                await self._memory.write_step(step, data, self._key)
            except ReaderdError as error:
                raise self._memory.failure(error, step, "an empty message", done) from None

    async def _read_unit(self, address: int) -> bytes:
        return await self._memory.read(range(address, address + 1), self._key)

    async def _fill_units(self, new: dict[int, int], free: set[int]) -> dict[int, bytes]:
        """Returns the units that hold the `new` bytes. Other bytes are kept, or zeroed if free."""
        units, size = {}, self._unit_size
        for unit in dict.fromkeys(offset // size for offset in new):
            address, offsets = self._addresses[unit], range(unit * size, (unit + 1) * size)
            old = bytes(size) if free.issuperset(offsets) else await self._read_unit(address)
            units[address] = bytes(
                new.get(offset, 0) if offset in free else byte
                for offset, byte in zip(offsets, old, strict=True)
            )
        return units

    async def _find_message(self) -> ndef_tlv.Tlv:
        steps = await self._locate()
        self._addresses = [address for step in steps for address in step]
        while True:
            content = self._content
            self._offsets = self._usable_offsets(content, len(self._addresses) * self._unit_size)
            data = bytes(content[offset] for offset in self._offsets if offset < len(content))
            if block := ndef_tlv.find_message(data, complete=len(data) == len(self._offsets)):
                return block
            self._content += await self._memory.read(steps.pop(0), self._key)
