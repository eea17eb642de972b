"""Reads and writes the NDEF message of a formatted MIFARE Classic."""

from collections.abc import Iterable

from readerd.cards import ndef_classic
from readerd.cards.classic import sector_of
from readerd.cards.ndef import NOT_FORMATTED
from readerd.cards.ndef_classic import DIRECTORY_KEY, NDEF_KEY
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.core.transactions.cards.ndef_tlv import TlvArea
from readerd.errors import AuthenticationError, CardError


class ClassicArea(TlvArea):
    """The data blocks of the sectors that the card's directory gives to NDEF."""

    def __init__(self, memory: GuardedMemory) -> None:
        super().__init__(memory, NDEF_KEY)
        self._trailers: dict[int, bytes] = {}

    async def _locate(self) -> list[range]:
        memory, size = self._memory, self._memory.layout.units
        try:
            first_trailer = await memory.read(sector_of(0)[-1:], DIRECTORY_KEY)
        except AuthenticationError:
            raise CardError(NOT_FORMATTED) from None
        blocks = []
        for directory in ndef_classic.directories(first_trailer, size):
            content = await memory.read(directory, DIRECTORY_KEY)
            blocks += ndef_classic.ndef_blocks(directory, content, size)
        if not blocks:
            raise CardError(NOT_FORMATTED)
        ndef_classic.check_version(await self._trailer_of(blocks[0]))
        return [range(block, block + 1) for block in blocks]

    async def _is_writable(self, addresses: Iterable[int]) -> bool:
        layout = self._memory.layout
        for block in addresses:
            trailer = await self._trailer_of(block)
            ndef_classic.check_version(trailer)
            if ndef_classic.is_read_only(trailer) or not layout.may_write(block, NDEF_KEY, trailer):
                return False
        return True

    async def _trailer_of(self, block: int) -> bytes:
        address = sector_of(block)[-1]
        if address not in self._trailers:
            self._trailers[address] = await self._read_unit(address)
        return self._trailers[address]
