"""Card access on a Parsec reader."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import ceil
from typing import TypeVar

from readerd.cards.iso14443_4 import Block, BlockProtocol, Dialogue, FrameSize, Parameters
from readerd.drivers.access import CardAccess
from readerd.drivers.parsec import commands
from readerd.drivers.parsec.card_search import TIMER_MARGIN, RadioField
from readerd.drivers.parsec.commands.base import BlockExchange
from readerd.drivers.parsec.commands.general import TICK
from readerd.drivers.parsec.statuses import BAD_REQUESTS
from readerd.drivers.type_a import TypeAAccess
from readerd.errors import (
    CardError,
    ReaderdError,
    ReaderError,
    ReaderTimeoutError,
    UnsupportedError,
)
from readerd.events import Tag

T = TypeVar("T")

# Added to the reader's timeout, which may include the transmission of the longest block.
_AIR_TIME = 0.03


class _BlockTransport:
    """Sends the ISO 14443-4 blocks of one card activation through the reader."""

    def __init__(
        self,
        field: RadioField,
        kind: Callable[..., BlockExchange],
        card: Parameters,
        size: FrameSize,
    ) -> None:
        self._field = field
        self._kind = kind
        # A request holds 254 bytes, or 64 on old firmware, and type A spends one on a flag.
        self._protocol = BlockProtocol(card, size - 3)

    async def transceive(self, apdu: bytes) -> bytes:
        """Sends an APDU, and returns the response. Raises CardError if recovery fails."""
        return await self._run_dialogue(self._protocol.transceive(apdu))

    async def deselect(self) -> None:
        """Takes the card out of ISO 14443-4."""
        if await self._run_dialogue(self._protocol.deselect()):
            self._field.note_deselected()

    async def _run_dialogue(self, dialogue: Dialogue[T]) -> T:
        answer: bytes | None = None
        failure: ReaderdError | None = None
        while True:
            try:
                block = dialogue.send(answer)
            except StopIteration as done:
                result: T = done.value
                return result
            except CardError as error:
                raise failure or error from None
            try:
                answer, failure = await self._send(block), None
            except (CardError, ReaderError, ReaderTimeoutError) as error:
                if isinstance(error, ReaderError) and error.code not in BAD_REQUESTS:
                    raise
                # Let the protocol recover, whether the block was lost on the wire or by radio.
                answer, failure = None, error
                failure.outcome = None

    async def _send(self, block: Block) -> bytes:
        timeout = commands.SetTimeout(ticks=ceil((block.wait + _AIR_TIME) / TICK))
        if self._field.card_time != timeout.seconds:
            with suppress(UnsupportedError):  # the reader then uses its default timeout
                await self._field.run(timeout, switch=False)
        # Do not set the mode: even setting the same one might reset the card.
        return await self._field.run(self._kind(data=block.data), switch=False)


@cache  # validating a command for every block would slow a dump down
def _read(block: int) -> commands.ReadMfBlock:
    return commands.ReadMfBlock(block=block)


class TypeA(TypeAAccess):
    """A selected ISO 14443 type A card."""

    def __init__(self, tag: Tag, field: RadioField, frame_size: FrameSize) -> None:
        super().__init__(tag)
        self._field = field
        self._frame_size = frame_size
        self._blocks: _BlockTransport

    async def activate(self) -> Tag:
        return await self._field.find("mifare", self.tag.uid)

    async def authenticate(self, block: int, key_type: str, key: bytes, uid: bytes) -> None:
        values = {"block": block, "key_type": key_type, "key": key, "uid": uid}
        await self._field.run(commands.AuthKey.checked(values))

    async def read_block(self, address: int) -> bytes:
        return await self._field.run(_read(address))

    async def write_block(self, block: int, data: bytes) -> None:
        await self._field.run(commands.WriteMfBlock(block=block, data=data))

    async def write_page(self, page: int, data: bytes) -> None:
        await self.write_block(page, data)

    async def add_to_value(self, block: int, change: int) -> None:
        operation = "decrement" if change < 0 else "increment"
        values = {"operation": operation, "block": block, "amount": abs(change), "target": block}
        await self._field.run(commands.MfValue.checked(values))

    async def enter_protocol(self) -> None:
        await self._field.select("iso14443a", self.tag.uid)
        ats = await self._field.run(commands.Rats(frame_size=self._frame_size))
        card = Parameters.from_ats(ats)
        await asyncio.sleep(card.guard + TIMER_MARGIN)
        self._blocks = _BlockTransport(self._field, commands.ExchangeBlockA, card, self._frame_size)

    async def exchange(self, apdu: bytes) -> bytes:
        return await self._blocks.transceive(apdu)

    async def close(self) -> None:
        if self._in_protocol:
            await self._blocks.deselect()


class TypeB(CardAccess):
    """A selected ISO 14443 type B card, which takes only APDUs."""

    def __init__(self, tag: Tag, field: RadioField, frame_size: FrameSize) -> None:
        super().__init__(tag)
        self._field = field
        self._frame_size = frame_size
        self._blocks: _BlockTransport | None = None

    async def transceive(self, apdu: bytes) -> bytes:
        blocks, self._blocks = self._blocks or await self._enter_protocol(), None
        try:
            answer = await blocks.transceive(apdu)
        except CardError as error:
            await self._field.select("iso14443b", self.tag.uid)
            raise CardError("the card did not answer the APDU", code=error.code) from None
        self._blocks = blocks
        return answer

    def disturbed(self) -> None:
        self._blocks = None

    async def close(self) -> None:
        if self._blocks:
            await self._blocks.deselect()

    async def _enter_protocol(self) -> _BlockTransport:
        card = Parameters.from_atqb(bytes.fromhex(self.tag.details["atqb"]))
        if card is None:
            raise UnsupportedError("this card does not speak ISO 14443-4, so it takes no APDUs")
        await self._field.select("iso14443b", self.tag.uid)
        pupi = bytes.fromhex(self.tag.uid)
        await self._field.run(commands.Attrib(pupi=pupi, frame_size=self._frame_size))
        return _BlockTransport(self._field, commands.ExchangeBlockB, card, self._frame_size)
