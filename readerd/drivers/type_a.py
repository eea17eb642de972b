"""Access to an ISO 14443 type A card, for any reader that has the MIFARE commands."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from readerd.cards import classic, ultralight
from readerd.cards.layout import Key, Layout
from readerd.drivers.access import CardAccess, require_uid
from readerd.errors import (
    AuthenticationError,
    CardError,
    NoCardError,
    ReaderError,
    UnsupportedError,
)
from readerd.events import Tag

_SPEAKS_ISO14443_4 = 0x20


class TypeAAccess(CardAccess, ABC):
    """A type A card that has just been selected. A family supplies the single commands.

    No command can reach a card that is swapped in: it ignores commands until it is selected, and
    every selection checks the uid.
    """

    def __init__(self, tag: Tag) -> None:
        super().__init__(tag)
        self._is_classic = tag.product in classic.BLOCKS
        self._selected = True
        self._authenticated: tuple[range, Key] | None = None
        self._in_protocol = False

    @abstractmethod
    async def activate(self) -> Tag:
        """Resets the card and selects it again. Raises NoCardError."""

    @abstractmethod
    async def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        """Authenticates to a block's sector. `uid` is the four bytes that the cipher takes."""

    @abstractmethod
    async def read_block(self, address: int) -> bytes:
        """Returns 16 bytes: a block, or four pages."""

    @abstractmethod
    async def write_block(self, block: int, data: bytes) -> None:
        """Writes 16 bytes to a MIFARE Classic block."""

    @abstractmethod
    async def write_page(self, page: int, data: bytes) -> None:
        """Writes 4 bytes to an Ultralight or NTAG page."""

    @abstractmethod
    async def add_to_value(self, block: int, change: int) -> None:
        """Adds `change`, which may be negative, to a value block and stores the result."""

    @abstractmethod
    async def enter_protocol(self) -> None:
        """Takes the selected card to ISO 14443-4."""

    @abstractmethod
    async def exchange(self, apdu: bytes) -> bytes:
        """Sends an APDU to the card in ISO 14443-4, and returns the response."""

    async def layout(self) -> Layout:
        if self._is_classic:
            return classic.classic_layout(str(self.tag.product))
        if self.tag.product != "mifare_ultralight":
            raise self.unsupported("read or write memory")
        # Find the size by reading, because not every reader and card supports GET_VERSION.
        for size in ultralight.SIZES[:-1]:
            if await self._lacks_page(size):
                if size == ultralight.NTAG215 and await self._lacks_page(size - 1):
                    return ultralight.in_between_layout()
                return ultralight.ultralight_layout(size)
        return ultralight.ultralight_layout(ultralight.SIZES[-1])

    async def prepare(self, address: int, key: Key) -> None:
        if self._in_protocol or not self._selected:
            await self._select()
        if not self._is_classic or self._authenticated == (classic.sector_of(address), key):
            return
        if self._authenticated:
            # Try twice, because some readers cannot go straight from one sector to the next.
            # The first failure selects the card again.
            with suppress(AuthenticationError):
                await self._authenticate_sector(address, key)
                return
        await self._authenticate_sector(address, key)

    async def read(self, address: int, count: int) -> bytes:
        if self._is_classic:
            async with self._card_operation(f"let this key read block {address}"):
                return await self.read_block(address)
        async with self._card_operation(f"give page {address}"):
            data = await self.read_block(address)
        size = ultralight.PAGE_SIZE
        for index in range(1, count):
            # At a protected page, the answer rolls over to page 0 without an error.
            # Read again from that page, which fails if it is protected.
            if self._is_first_page(data[index * size :]):
                return data[: index * size] + await self.read(address + index, count - index)
        return data[: count * size]

    async def write(self, address: int, data: bytes) -> None:
        if self._is_classic:
            async with self._card_operation(f"let this key write block {address}"):
                await self.write_block(address, data)
        else:
            async with self._card_operation(f"take page {address}, which may be locked"):
                await self.write_page(address, data)

    async def change_value(self, address: int, change: int) -> None:
        async with self._card_operation(f"let this key change the value in block {address}"):
            await self.add_to_value(address, change)

    async def transceive(self, apdu: bytes) -> bytes:
        if not int(self.tag.details["sak"], 16) & _SPEAKS_ISO14443_4:
            raise UnsupportedError("this card does not speak ISO 14443-4, so it takes no APDUs")
        if not self._in_protocol:
            if self._authenticated or not self._selected:
                await self._select()
            async with self._card_operation("start ISO 14443-4"):
                await self.enter_protocol()
            self._in_protocol = True
        async with self._card_operation("answer the APDU"):
            return await self.exchange(apdu)

    def disturbed(self) -> None:
        self._selected, self._authenticated, self._in_protocol = False, None, False

    async def _select(self) -> None:
        self.disturbed()
        require_uid(await self.activate(), self.tag.uid)
        self._selected = True

    async def _authenticate_sector(self, address: int, key: Key) -> None:
        value, uid = key.value or classic.FACTORY_KEY, bytes.fromhex(self.tag.uid)[-4:]
        which = f"this key {key.type}" if key.value else f"the factory key {key.type}"
        async with self._card_operation(f"accept {which} for block {address}", AuthenticationError):
            await self.authenticate(address, key.type, value, uid)
        self._authenticated = classic.sector_of(address), key

    @asynccontextmanager
    async def _card_operation(
        self, what: str, refusal: type[CardError] = CardError
    ) -> AsyncIterator[None]:
        """Turns a failure into `refusal` or NoCardError.

        A card that refuses can be as silent as one that left, so this selects it again to find out.
        """
        try:
            yield
        except CardError as error:
            try:
                await self._select()
            except NoCardError as gone:
                gone.code = error.code if gone.code is None else gone.code
                raise gone from None
            raise refusal(f"the card did not {what}", code=error.code) from None
        except BaseException:
            self.disturbed()
            raise

    async def _lacks_page(self, page: int) -> bool:
        # Ask twice: after one radio error, the card would seem too small and get the wrong guards.
        return not (await self._has_page(page) or await self._has_page(page))

    async def _has_page(self, page: int) -> bool:
        await self.prepare(page, Key())
        try:
            return not self._is_first_page(await self.read(page, 1))
        except NoCardError:
            raise
        except (CardError, ReaderError):  # a reader may refuse the page as a parameter
            return False

    def _is_first_page(self, data: bytes) -> bool:
        return data.startswith(ultralight.first_page(bytes.fromhex(self.tag.uid)))
