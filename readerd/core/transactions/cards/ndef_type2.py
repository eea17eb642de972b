"""Reads and writes the NDEF message of an Ultralight or NTAG."""

from readerd.cards import ndef_tlv, ndef_type2
from readerd.cards.layout import Key
from readerd.cards.ultralight import FIRST_USER_PAGE, PAGE_SIZE, UltralightLayout
from readerd.core.transactions.cards.guarded_memory import GuardedMemory, before_writing
from readerd.errors import CardError, ReaderdError


class Type2Area:
    """The card's data area, for one operation. It is read only as far as needed."""

    def __init__(self, memory: GuardedMemory, layout: UltralightLayout) -> None:
        self._memory = memory
        self._layout = layout
        self._capabilities = self._content = b""
        self._offsets: list[int] = []
        """The offset in the area of each byte that can hold TLVs."""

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
            if ndef_type2.is_read_only(self._capabilities):
                raise CardError("the card's NDEF message is marked read-only")
            offsets = self._offsets[start:]
            new = dict(zip(offsets, ndef_tlv.encode(message, len(offsets)), strict=False))
            pages = await self._fill_pages(new, set(offsets))
        length_page, index = divmod(offsets[1], PAGE_SIZE)
        last = pages.pop(length_page)
        first = last[:index] + b"\0" + last[index + 1 :]
        writes = [(length_page, first), *pages.items(), (length_page, last)]
        for done, (page, data) in enumerate(writes):
            step = _page_range(page)
            try:
                await self._memory.write_step(step, data, Key())
            except ReaderdError as error:
                raise self._memory.failure(error, step, "an empty message", done) from None

    async def _fill_pages(self, new: dict[int, int], free: set[int]) -> dict[int, bytes]:
        """Returns the pages that hold the `new` bytes. Other bytes are kept, or zeroed if free."""
        pages = {}
        for page in dict.fromkeys(offset // PAGE_SIZE for offset in new):
            offsets = range(page * PAGE_SIZE, (page + 1) * PAGE_SIZE)
            old = bytes(PAGE_SIZE)
            if not free.issuperset(offsets):
                old = await self._memory.read(_page_range(page), Key())
            pages[page] = bytes(
                new.get(offset, 0) if offset in free else byte
                for offset, byte in zip(offsets, old, strict=True)
            )
        return pages

    async def _find_message(self) -> ndef_tlv.Tlv:
        layout, page = self._layout, ndef_type2.CAPABILITIES_PAGE
        self._capabilities = await self._memory.read(range(page, page + 1), Key())
        size = ndef_type2.area_size(self._capabilities, layout)
        steps = layout.steps(layout.user_pages[: size // PAGE_SIZE], layout.read_step)
        while True:
            content = self._content
            self._offsets = ndef_type2.usable_offsets(content, size)
            data = bytes(content[offset] for offset in self._offsets if offset < len(content))
            if block := ndef_tlv.find_message(data, complete=len(data) == len(self._offsets)):
                return block
            self._content += await self._memory.read(next(steps), Key())


def _page_range(page_in_area: int) -> range:
    return range(FIRST_USER_PAGE + page_in_area, FIRST_USER_PAGE + page_in_area + 1)
