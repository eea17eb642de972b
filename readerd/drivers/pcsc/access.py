"""Card access through the memory commands of PC/SC part 3, and APDUs."""

from dataclasses import replace

from readerd.cards import classic, ultralight
from readerd.cards.layout import Layout
from readerd.drivers.access import before_writing
from readerd.drivers.pcsc import codec
from readerd.drivers.pcsc.context import Context
from readerd.drivers.pcsc.link import PcscLink
from readerd.drivers.pcsc.watcher import read_tag
from readerd.drivers.type_a import TypeAAccess
from readerd.errors import (
    CardError,
    GuardError,
    NoCardError,
    ReaderdError,
    ReaderError,
    UnsupportedError,
    UsageError,
)
from readerd.events import Tag

_READER_CLASS = 0xFF
_VOLATILE, _STORED = 0x00, 0x20
_KEY_TYPES = {"A": 0x60, "B": 0x61}
_UNKNOWN_COMMAND = (0x6A81, 0x6D00, 0x6E00)

_CAPABILITIES_PAGE, _NDEF_MAGIC = 3, 0xE1
_SMALLEST = ultralight.SIZES[0]
# A type 2 tag's readable pages, by the size byte in page 3 or by the card's name in the ATR.
_PAGES_BY_CAPACITY = {0x10: 41, 0x12: 45, 0x3E: 135, 0x3F: 135, 0x6D: 231, 0x6F: 231}
_ULTRALIGHT_C, _ULTRALIGHT_EV1 = 0x003A, 0x003D
# An NTAG203 has the size byte of an NTAG213. Page 4 differs, as it comes from the factory.
_NTAG203, _NTAG203_PAGE_4 = 42, bytes.fromhex("01 03 A0 10")
# For each size, a page that no card with less user memory has.
_PROOF_PAGES = {41: 35, 42: 41, 45: 41, 135: 129, 231: 225}


class PcscAccess(TypeAAccess):
    """The connected card, of any technology. Other programs wait until `close`."""

    def __init__(self, tag: Tag, link: PcscLink, store_keys: bool) -> None:
        super().__init__(tag)
        self.is_open = True
        self._link = link
        self._store_keys = store_keys
        self._atr = bytes.fromhex(tag.details["atr"])
        self._card_name = codec.parse_atr(self._atr).card_name
        self._loaded: tuple[bytes, int, int] | None = None
        """The key that was loaded last: its value, its type and its slot."""
        self._secret_places: set[tuple[int, int]] = set()
        """The kind of memory and the slot of each key that `close` has to overwrite."""
        self._proof_page: int | None = None
        self._needs_reset = False

    async def layout(self) -> Layout:
        if self.tag.product != "mifare_ultralight":
            return await super().layout()
        if self._card_name == _ULTRALIGHT_C:
            return ultralight.ultralight_layout(ultralight.ULTRALIGHT_C)
        # Trust page 3: on some readers, a read past the end makes all later reads fail.
        magic, _, capacity, _ = await self.read(_CAPABILITIES_PAGE, 1)
        pages = 20 if self._card_name == _ULTRALIGHT_EV1 else _SMALLEST
        if magic == _NDEF_MAGIC:
            pages = _PAGES_BY_CAPACITY.get(capacity, pages)
        if pages == ultralight.NTAG213 and await self.read(4, 1) == _NTAG203_PAGE_4:
            pages = _NTAG203
        self._proof_page = _PROOF_PAGES.get(pages)
        # The smallest size is only the fallback: the tag may be larger.
        return replace(ultralight.ultralight_layout(pages), is_size_known=pages != _SMALLEST)

    async def read(self, address: int, count: int) -> bytes:
        if self._is_classic:
            return await super().read(address, count)
        data = b""
        for page in range(address, address + count):
            async with self._card_operation(f"give page {page}"):
                # Some readers return four pages, whatever length is asked for.
                reply = await self._command(0xB0, 0, page, bytes([ultralight.PAGE_SIZE]))
            if len(reply) not in (4, 16):
                raise ReaderError(f"the reader returned {len(reply)} bytes for page {page}")
            data += reply[: ultralight.PAGE_SIZE]
        return data

    async def write(self, address: int, data: bytes) -> None:
        if self._proof_page and address >= _SMALLEST:
            await self._confirm_size(self._proof_page)
        await super().write(address, data)

    async def transceive(self, apdu: bytes) -> bytes:
        if self._card_name is not None:
            raise UnsupportedError("this card does not speak ISO 14443-4, so it takes no APDUs")
        if len(apdu) < 4:
            raise UsageError("an APDU has at least 4 bytes")
        if apdu[0] == _READER_CLASS:
            raise GuardError("an APDU of class FF goes to the reader, and would bypass the guards")
        self._needs_reset = True
        try:
            async with self._card_operation("answer the APDU"):
                return await self.exchange(apdu)
        except ReaderdError as error:
            error.outcome = "unknown"
            raise

    async def close(self) -> None:
        # Leave neither the key nor an authenticated card to the next program.
        try:
            for memory, slot in sorted(self._secret_places):
                await self._command(0x82, memory, slot, _with_length(classic.FACTORY_KEY))
        finally:
            self.is_open = False
            self._link.release(self._needs_reset)

    async def activate(self) -> Tag:
        def reset(context: Context) -> Tag:
            context.reset()
            return read_tag(context, self._atr)

        try:
            return await self._link.call(reset)
        except CardError as error:
            raise NoCardError("the card left the reader", code=error.code) from None

    async def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        kind = _KEY_TYPES[key_type]
        slot = await self._load_key(key, kind)
        self._needs_reset = True
        try:
            await self._command(0x86, 0, 0, _with_length(bytes([1, 0, block, kind, slot])))
        except CardError as error:
            if error.code not in _UNKNOWN_COMMAND:
                raise
            await self._command(0x88, 0, block, bytes([kind, slot]))  # the form of PC/SC 2.01

    async def read_block(self, address: int) -> bytes:
        return await self._command(0xB0, 0, address, bytes([classic.BLOCK_SIZE]))

    async def write_block(self, block: int, data: bytes) -> None:
        await self._command(0xD6, 0, block, _with_length(data))

    async def write_page(self, page: int, data: bytes) -> None:
        await self.write_block(page, data)

    async def add_to_value(self, block: int, change: int) -> None:
        raise UnsupportedError("PC/SC has no common command to increment or decrement")

    async def enter_protocol(self) -> None:
        """The reader does this by itself."""

    async def exchange(self, apdu: bytes) -> bytes:
        if not self._selected:  # since the last reset, the handle may lead to another card
            await self._select()
        reply = await self._link.call(lambda context: context.transmit(apdu))
        if len(reply) < 2:
            # A card that is pulled away can give this. Selecting it again raises NoCardError then.
            await self._select()
            raise ReaderError("the reader's reply was cut short")
        return reply

    async def _command(self, instruction: int, p1: int, p2: int, body: bytes) -> bytes:
        """Sends a command to the reader. Raises CardError with the status word as its code."""
        apdu = bytes([_READER_CLASS, instruction, p1, p2]) + body
        data, status = codec.split_reply(await self.exchange(apdu))
        if status != codec.SUCCESS:
            raise CardError(f"the reader answered {status:04X}", code=status)
        return data

    async def _load_key(self, key: bytes, kind: int) -> int:
        """Puts the key into the first slot that the reader accepts, and returns that slot."""
        if self._loaded and self._loaded[:2] == (key, kind):
            return self._loaded[2]
        self._loaded = None
        # An ACR128's slot 00 is in its stored memory. On SCM readers, the slot is the key's type.
        slots = (0x20,) if "ACR128" in self._link.reader else (0x00, kind, 0x20)
        places = [(_VOLATILE, slot) for slot in slots] + [(_STORED, 0x00)] * self._store_keys
        for memory, slot in places:
            apdu = bytes([_READER_CLASS, 0x82, memory, slot]) + _with_length(key)
            before = set(self._secret_places)
            if key != classic.FACTORY_KEY:
                self._secret_places.add((memory, slot))  # first, because the reply can be lost
            if codec.split_reply(await self.exchange(apdu))[1] == codec.SUCCESS:
                self._loaded = key, kind, slot
                return slot
            self._secret_places = before
        await self._select()  # the cause may be that the card has left
        advice = "" if self._store_keys else "; if it can only store keys, set 'store_keys: yes'"
        raise ReaderError(f"the reader did not take the key{advice}")

    async def _confirm_size(self, page: int) -> None:
        """Page 3 can be wrong, and a smaller card has its locks where this one has user memory."""
        with before_writing():
            try:
                if self._is_first_page(await self.read(page, 1)):
                    raise CardError(f"the card has no page {page}")
            except CardError as error:
                if type(error) is not CardError:  # such as NoCardError: no sign of the size
                    raise
                raise CardError(f"{error}, so it may be smaller than its page 3 says") from None
        self._proof_page = None


def _with_length(data: bytes) -> bytes:
    return bytes([len(data)]) + data
