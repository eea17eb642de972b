"""Dispatches the card operations of a transaction, and resolves their keys."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from typing import Any

from readerd.api import operations as op
from readerd.api.card import Progress
from readerd.cards.classic import ClassicLayout
from readerd.cards.layout import Key
from readerd.cards.ndef import decode_message, encode_message
from readerd.cards.ultralight import UltralightLayout
from readerd.command import resolve_key
from readerd.core.transactions.cards import value_blocks
from readerd.core.transactions.cards.desfire import provision_card
from readerd.core.transactions.cards.dump import take_dump
from readerd.core.transactions.cards.guarded_memory import GuardedMemory
from readerd.core.transactions.cards.ndef_classic import ClassicArea
from readerd.core.transactions.cards.ndef_tlv import TlvArea
from readerd.core.transactions.cards.ndef_type2 import Type2Area
from readerd.core.transactions.cards.ndef_type4 import Type4Area
from readerd.core.transactions.cards.restore import restore
from readerd.drivers.access import CardAccess, before_writing
from readerd.drivers.arrival_settings import Verification
from readerd.errors import UnsupportedError, UsageError

_ON_VALUES = (op.ReadValue, op.WriteValue, op.Increment, op.Decrement)


class CardOperations:
    """Runs operations on the selected card. It asks for the layout on first use."""

    def __init__(
        self,
        access: CardAccess,
        keys: Callable[[], Mapping[str, bytes]],
        checkpoint: Callable[[], None],
        verification: Verification | None = None,
    ) -> None:
        self.tag = access.tag
        self._access = access
        self._keys = keys
        self._checkpoint = checkpoint
        self._verification = verification
        self._memory: GuardedMemory | None = None

    async def perform(self, operation: op.Operation[Any], progress: Progress | None) -> Any:
        """Runs the operation. `Card` describes each one's result and errors."""
        match operation:
            case op.Transceive(apdu=apdu):
                return await self._access.transceive(apdu)
            case op.Provision():
                return await self._provision()
            case op.ReadNdef():
                return decode_message(await (await self._ndef_area()).read())
            case op.WriteNdef(url=url, text=text, language=language):
                with before_writing():
                    area, message = await self._ndef_area(), encode_message(url, text, language)
                return await area.write(message)
        return await self._perform_on_memory(operation, progress)

    async def _perform_on_memory(
        self, operation: op.Operation[Any], progress: Progress | None
    ) -> Any:
        with before_writing() if isinstance(operation, op.WRITES) else nullcontext():
            memory = await self._open_memory()
            if isinstance(operation, _ON_VALUES) and not isinstance(memory.layout, ClassicLayout):
                raise UnsupportedError("only MIFARE Classic has value blocks")
            key = (
                self._key(memory, operation) if isinstance(operation, op.KeyedOperation) else Key()
            )
        match operation:
            case op.Read(address=address, count=count):
                return await memory.read(range(address, address + count), key, progress)
            case op.Write(address=address, data=data, force=force):
                return await memory.write(address, data, key, force, progress)
            case op.ReadValue(address=address):
                return await value_blocks.read_value(memory, address, key)
            case op.WriteValue(address=address, value=value):
                return await value_blocks.write_value(memory, address, value, key)
            case op.Increment(address=address, amount=amount):
                return await value_blocks.change_value(memory, address, amount, key)
            case op.Decrement(address=address, amount=amount):
                return await value_blocks.change_value(memory, address, -amount, key)
            case op.TakeDump(keys=given):
                return await take_dump(memory, self._candidates(memory, given), progress)
            case op.Restore(dump=dump, keys=given, force=force):
                with before_writing():
                    candidates = self._candidates(memory, given)
                return await restore(memory, dump, candidates, force, progress)
        raise UnsupportedError(f"there is no card operation {operation.NAME!r}")

    async def _open_memory(self) -> GuardedMemory:
        if self._memory is None:
            layout = await self._access.layout()
            self._memory = GuardedMemory(self._access, layout, self._checkpoint)
        return self._memory

    async def _ndef_area(self) -> TlvArea | Type4Area:
        try:
            memory = await self._open_memory()
        except UnsupportedError:
            # PC/SC may not know the technology of a card that takes APDUs.
            if not self.tag.technology.startswith("iso14443") and self.tag.product != "iso14443_4":
                raise
            return Type4Area(self._access, self._checkpoint)
        if isinstance(memory.layout, UltralightLayout):
            return Type2Area(memory, memory.layout)
        if isinstance(memory.layout, ClassicLayout):
            return ClassicArea(memory)
        raise UnsupportedError(
            "readerd handles NDEF on Ultralight, NTAG, MIFARE Classic and Type 4 cards only"
        )

    async def _provision(self) -> bool:
        with before_writing():
            if (verification := self._verification) is None:
                raise UsageError("provision needs the setting `verify` on this reader")
            if (site_key := self._keys().get(verification.key)) is None:
                raise UsageError(f"the configuration has no key {verification.key}")
        return await provision_card(self._access, verification, site_key)

    def _key(self, memory: GuardedMemory, operation: op.KeyedOperation[Any]) -> Key:
        if operation.key_type not in memory.layout.key_types:
            raise UnsupportedError(f"this card has no key {operation.key_type}")
        value = None if operation.key is None else self._resolve(memory, operation.key)
        return Key(value, operation.key_type)

    def _resolve(self, memory: GuardedMemory, key: str) -> bytes:
        size = memory.layout.key_size
        if not size:
            raise UnsupportedError("readerd uses no key on this type of card")
        try:
            value = resolve_key(key, self._keys())
        except ValueError as error:
            raise UsageError(f"key: {error}") from None
        if len(value) != size:
            raise UsageError(f"key: it has {len(value)} bytes, and this card takes {size}")
        return value

    def _candidates(self, memory: GuardedMemory, given: Iterable[str]) -> list[Key]:
        layout = memory.layout
        known = [
            *(self._resolve(memory, key) for key in given),
            *(key for key in self._keys().values() if len(key) == layout.key_size),
            None,
        ]
        return [Key(value, type) for type in layout.key_types for value in dict.fromkeys(known)]
