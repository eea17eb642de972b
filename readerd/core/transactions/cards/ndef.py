"""The NDEF message of an Ultralight or NTAG."""

from readerd.cards import ndef
from readerd.cards.layout import Key
from readerd.cards.ultralight import FIRST_USER_PAGE, PAGE_SIZE, UltralightLayout
from readerd.core.transactions.cards.guarded_memory import GuardedMemory, before_writing
from readerd.errors import CardError, ReaderdError


class Area:
    """The part of user memory that is set aside for NDEF, read as far as the message goes."""

    def __init__(self, memory: GuardedMemory, layout: UltralightLayout) -> None:
        self._memory = memory
        self._layout = layout
        self._capabilities = self._content = b""
        self._size = 0

    async def read(self) -> list[ndef.NdefRecord]:
        place = await self._locate()
        if place.message.stop > self._size:
            raise CardError(
                "the NDEF message on the card is damaged: it consecutive_ranges past the end"
            )
        return ndef.decode_message(self._content[place.message])

    async def write(self, message: bytes) -> None:
        """The length goes last, so a card that is pulled holds the old, none or the new one."""
        with before_writing():
            place = await self._locate()
            if ndef.is_read_only(self._capabilities):
                raise CardError("the card's NDEF message is marked read-only")
            content = self._content[: place.entry] + ndef.entry_for(
                message, self._size - place.entry
            )
        content += bytes(-len(content) % PAGE_SIZE)
        length_at = place.entry + 1
        empty = content[:length_at] + b"\0" + content[length_at + 1 :]
        length_page = length_at // PAGE_SIZE
        pages = range(place.entry // PAGE_SIZE, len(content) // PAGE_SIZE)
        order = [
            (length_page, empty),
            *((page, content) for page in pages if page != length_page),
            (length_page, content),
        ]
        for done, (page, source) in enumerate(order):
            step = range(FIRST_USER_PAGE + page, FIRST_USER_PAGE + page + 1)
            try:
                await self._memory.write_step(step, source[page * PAGE_SIZE :][:PAGE_SIZE], Key())
            except ReaderdError as error:
                raise self._memory.failure(error, step, "an empty message", done) from None

    async def _locate(self) -> ndef.Place:
        layout, page = self._layout, ndef.CAPABILITIES_PAGE
        self._capabilities = await self._memory.read(range(page, page + 1), Key())
        self._size = ndef.area_size(self._capabilities, len(layout.user_pages) * PAGE_SIZE)
        steps = layout.steps(layout.user_pages[: self._size // PAGE_SIZE], layout.read_step)
        while (place := ndef.locate(self._content, len(self._content) >= self._size)) is None:
            self._content += await self._memory.read(next(steps), Key())
        return place
