"""Card access on a Schlegel reader, for each card technology."""

import re
from collections.abc import Awaitable
from contextlib import suppress
from functools import cache
from math import inf
from time import monotonic
from typing import Any, Protocol

from readerd.cards.layout import Key, Layout
from readerd.command import R
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.card_check import check_again_after_stall
from readerd.drivers.schlegel import commands
from readerd.drivers.type_a import TypeAAccess
from readerd.errors import CardError, NoCardError, ReaderError, UnsupportedError, WrongCardError
from readerd.events import Tag

# TI Tag-it cards refuse a write that lacks the option flag.
_TAG_IT, _FLAGS, _OPTION_FLAG = "E007", 0x02, 0x40
# The uids of ST's M24LR64, LRiS64K, M24LR16E and M24LR64E.
_TWO_BYTE_BLOCK_NUMBERS = re.compile(r"E002(2[C-F]|4[4-7C-F]|5[C-F])")


class Run(Protocol):
    """Sends a command to the reader and returns its result."""

    def __call__(self, command: commands.SchlegelCommand[R], /) -> Awaitable[R]: ...


@cache  # building the command would delay each request of a dump
def _read(block: int) -> commands.Read:
    return commands.Read(block=block)


class _ReadRaw(commands.ReadIso15693):
    """Returns a block with its lock byte, if the reader sends one."""

    NAME = commands.ReadIso15693.NAME

    def result_from(self, data: bytes) -> Any:
        return commands.Blocks(locked=False, data=commands.after_status(data, 1))


async def activate_type_b(run: Run) -> Tag:
    """Finds and selects a type B card, also one that is selected already. Raises NoCardError."""
    # A selected card ignores command 41, and only command 22 is known to reset the field.
    with suppress(CardError):
        await run(commands.Activate())
    return await run(commands.ActivateB())


class TypeA(TypeAAccess):
    """An ISO 14443A card: the Schlegel command for each step of `TypeAAccess`."""

    def __init__(self, tag: Tag, run: Run) -> None:
        super().__init__(tag)
        self._run = run

    async def activate(self) -> Tag:
        return await self._run(commands.Activate())

    async def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        values = {"block": block, "key_type": key_type, "key": key, "uid": uid}
        await self._run(commands.Authenticate.checked(values))

    async def read_block(self, address: int) -> bytes:
        return await self._run(_read(address))

    async def write_block(self, block: int, data: bytes) -> None:
        await self._run(commands.Write(block=block, data=data))

    async def write_page(self, page: int, data: bytes) -> None:
        await self._run(commands.WritePage(page=page, data=data))

    async def add_to_value(self, block: int, change: int) -> None:
        operation = "decrement" if change < 0 else "increment"
        values = {"operation": operation, "block": block, "amount": abs(change), "target": block}
        await self._run(commands.ChangeValue.checked(values))

    async def enter_protocol(self) -> None:
        await self._run(commands.Rats())

    async def exchange(self, apdu: bytes) -> bytes:
        return await self._run(commands.Apdu.checked({"apdu": apdu}))


class TypeB(CardAccess):
    """An ISO 14443B card, which only exchanges APDUs."""

    def __init__(self, tag: Tag, run: Run) -> None:
        super().__init__(tag)
        self._run = run
        self._selected = True

    async def transceive(self, apdu: bytes) -> bytes:
        command = commands.Apdu.checked({"apdu": apdu})
        if not self._selected:
            require_uid(await activate_type_b(self._run), self.tag.uid)
        self._selected = False
        answer = await self._run(command)
        self._selected = True
        return answer

    def disturbed(self) -> None:
        self._selected = False


class Vicinity(CardAccess):
    """An ISO 15693 card.

    The documented commands carry no UID, so every card in the field obeys them. If the reader
    proves to support addressing, requests carry the UID. If not, an inventory before and after
    each request must find this card alone.
    """

    def __init__(self, tag: Tag, run: Run) -> None:
        super().__init__(tag)
        self._run = run
        self._address: bytes | None = None
        self._block_size = 0
        self._checked_at = -inf

    async def layout(self) -> Layout:
        uid = bytes.fromhex(self.tag.uid)
        # Test twice: a missed read can look like addressing, and a reader without addressing
        # would write the UID as data.
        if await self._supports_addressing(uid) and await self._supports_addressing(uid):
            self._address = uid
        await self.prepare(0, Key())
        first = await self._read_first_block()
        blocks = size = None
        try:
            info = await self._run(commands.InfoIso15693())
            if info.uid == self.tag.uid:
                blocks, size = info.blocks, info.block_size
        except (CardError, UnsupportedError):
            await self._require_card()
        # If the card does not report its block size, a byte beyond a multiple of 4 is a lock byte.
        self._block_size = size or max(1, len(first) - bool(len(first) % 4))
        return Layout(unit="block", unit_size=self._block_size, units=blocks or 256)

    async def prepare(self, address: int, key: Key) -> None:
        if self._address is None:
            await self._require_card()

    async def read(self, address: int, count: int) -> bytes:
        data, size = await self._read_raw(address), self._block_size
        if len(data) not in (size, size + 1):
            raise ReaderError(f"the reader returned {len(data)} bytes for a block of {size}")
        return data[-size:]

    async def write(self, address: int, data: bytes) -> None:
        flags = _FLAGS | _OPTION_FLAG if self.tag.uid.startswith(_TAG_IT) else _FLAGS
        command = commands.WriteIso15693(flags=flags, block=address, data=data, uid=self._address)
        if self._address is None:
            await check_again_after_stall(self._require_card, self._checked_at)
        await self._run_checked(command, f"take block {address}, which may be locked")

    async def _read_raw(self, address: int) -> bytes:
        command = _ReadRaw(block=address, uid=self._address)
        return (await self._run_checked(command, f"give block {address}")).data

    async def _read_first_block(self) -> bytes:
        try:
            return await self._read_raw(0)
        except (NoCardError, WrongCardError):
            raise
        except (CardError, ReaderError) as error:
            if not _TWO_BYTE_BLOCK_NUMBERS.match(self.tag.uid):
                raise
            raise UnsupportedError(
                "the memory of an M24LR16, M24LR64 or LRiS64K is not supported: it needs "
                "two-byte block numbers, and the reader's commands have one byte",
                code=error.code,
            ) from None

    async def _run_checked(self, command: commands.SchlegelCommand[R], what: str) -> R:
        """Runs a command. On failure, tells a card that refused from one that has left."""
        try:
            result = await self._run(command)
        except CardError as error:
            await self._require_card()
            raise CardError(f"the card did not {what}", code=error.code) from None
        await self.prepare(0, Key())
        return result

    async def _supports_addressing(self, uid: bytes) -> bool:
        """Whether the card answers to its own UID, and not to a wrong one."""
        return await self._answers_to(uid) and not await self._answers_to(b"\0" + uid[1:])

    async def _answers_to(self, uid: bytes) -> bool:
        try:
            await self._run(_ReadRaw(block=0, uid=uid))
        except (CardError, ReaderError):
            return False
        return True

    async def _require_card(self) -> None:
        self._checked_at = monotonic()
        uids = [tag.uid for tag in await self._run(commands.Inventory())]
        if not uids:
            raise NoCardError("the card has left")
        if self.tag.uid not in uids:
            raise WrongCardError(f"the card on the reader is {uids[0]}, not {self.tag.uid}")
        if len(uids) > 1 and self._address is None:
            raise WrongCardError("several cards are on the reader, and it cannot address just one")
