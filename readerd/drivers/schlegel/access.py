"""Card access on a Schlegel reader, for each card technology."""

from collections.abc import Awaitable
from functools import cache
from typing import Protocol

from readerd.cards.layout import Key, Layout
from readerd.command import R
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.schlegel import commands
from readerd.drivers.type_a import TypeAAccess
from readerd.errors import CardError, NoCardError, ReaderError, UnsupportedError, WrongCardError
from readerd.events import Tag


class Run(Protocol):
    """Sends a command to the reader and returns its result."""

    def __call__(self, command: commands.SchlegelCommand[R], /) -> Awaitable[R]: ...


@cache  # building the command would delay each request of a dump
def _read(block: int) -> commands.Read:
    return commands.Read(block=block)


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
            require_uid(await self._run(commands.ActivateB()), self.tag.uid)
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

    async def layout(self) -> Layout:
        uid = bytes.fromhex(self.tag.uid)
        # Test twice: a missed read can look like addressing, and a reader without addressing
        # would write the UID as data.
        if await self._supports_addressing(uid) and await self._supports_addressing(uid):
            self._address = uid
        await self.prepare(0, Key())
        size = len(await self.read(0, 1))
        blocks = None
        try:
            info = await self._run(commands.InfoIso15693())
            blocks = info.blocks if info.uid == self.tag.uid else None
        except (CardError, UnsupportedError):
            await self._require_card()
        return Layout(unit="block", unit_size=size, units=blocks or 256)

    async def prepare(self, address: int, key: Key) -> None:
        if self._address is None:
            await self._require_card()

    async def read(self, address: int, count: int) -> bytes:
        command = commands.ReadIso15693(block=address, uid=self._address)
        return (await self._run_checked(command, f"give block {address}")).data

    async def write(self, address: int, data: bytes) -> None:
        command = commands.WriteIso15693(block=address, data=data, uid=self._address)
        await self._run_checked(command, f"take block {address}, which may be locked")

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
            await self._run(commands.ReadIso15693(block=0, uid=uid))
        except (CardError, ReaderError):
            return False
        return True

    async def _require_card(self) -> None:
        uids = [tag.uid for tag in await self._run(commands.Inventory())]
        if not uids:
            raise NoCardError("the card has left")
        if self.tag.uid not in uids:
            raise WrongCardError(f"the card on the reader is {uids[0]}, not {self.tag.uid}")
        if len(uids) > 1 and self._address is None:
            raise WrongCardError("several cards are on the reader, and it cannot address just one")
