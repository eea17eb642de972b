"""Reads and writes the NDEF message of an Ultralight or NTAG."""

from collections.abc import Iterable

from readerd.cards import ndef_type2
from readerd.cards.layout import Key
from readerd.cards.ultralight import PAGE_SIZE, UltralightLayout
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.core.transactions.cards.ndef_tlv import TlvArea


class Type2Area(TlvArea):
    """The user pages, as far as the capability container gives them to NDEF."""

    def __init__(self, memory: GuardedMemory, layout: UltralightLayout) -> None:
        super().__init__(memory, Key())
        self._layout = layout
        self._capabilities = b""

    async def _locate(self) -> list[range]:
        layout = self._layout
        self._capabilities = await self._read_unit(ndef_type2.CAPABILITIES_PAGE)
        size = ndef_type2.area_size(self._capabilities, layout)
        return list(layout.steps(layout.user_pages[: size // PAGE_SIZE], layout.read_step))

    async def _is_writable(self, addresses: Iterable[int]) -> bool:
        return not ndef_type2.is_read_only(self._capabilities)

    def _usable_offsets(self, content: bytes, size: int) -> list[int]:
        return ndef_type2.usable_offsets(content, size)
