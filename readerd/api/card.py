"""The card inside a transaction."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from readerd.api import operations
from readerd.api.operations import KeyType, Operation
from readerd.cards.dump import Dump, RestoreReport
from readerd.cards.ndef import NdefRecord
from readerd.command import R
from readerd.errors import BusyError, UsageError
from readerd.events import Tag

Progress = Callable[[int, int], None]
"""Called with the units done and the units in all."""

Key = str | bytes | None


class Session(ABC):
    """An open transaction: in this process, or over the socket."""

    tag: Tag
    closed: bool = False
    """Its owner has left it. One that ran past its deadline is not closed, and raises."""

    @abstractmethod
    async def perform(self, operation: Operation[R], progress: Progress | None = None) -> R: ...

    @abstractmethod
    async def call(self, command: str, parameters: Mapping[str, Any], force: bool) -> Any: ...


def _key_text(key: Key) -> str | None:
    # The prefix keeps bytes from being taken for the name of a key.
    return f"0x{key.hex()} " if isinstance(key, bytes | bytearray) else key


def _key_texts(keys: Iterable[str | bytes] | str | bytes) -> list[str | None]:
    several = [keys] if isinstance(keys, str | bytes | bytearray) else keys
    return [_key_text(key) for key in several]


class Card:
    """Addresses and counts are in the card's own unit: block, page, register or byte.

    A `key` is a name from the configuration, hex, or bytes. Without one, the factory key is used.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self.uid = session.tag.uid
        self.technology = session.tag.technology
        self.product = session.tag.product

    def __repr__(self) -> str:
        return f"<Card {self.uid} {self.product or self.technology}>"

    async def read(
        self,
        address: int,
        count: int = 1,
        *,
        key: Key = None,
        key_type: KeyType = "A",
        progress: Progress | None = None,
    ) -> bytes:
        """All of it, or an error."""
        return await self._keyed(operations.Read, address, key, key_type, progress, count=count)

    async def write(
        self,
        address: int,
        data: bytes,
        *,
        key: Key = None,
        key_type: KeyType = "A",
        force: bool = False,
        progress: Progress | None = None,
    ) -> None:
        """Writes whole units and reads them back. An error's `outcome` says how far it got."""
        await self._keyed(
            operations.Write, address, key, key_type, progress, data=data, force=force
        )

    async def read_value(self, address: int, *, key: Key = None, key_type: KeyType = "A") -> int:
        """The number in a MIFARE Classic value block."""
        return await self._keyed(operations.ReadValue, address, key, key_type)

    async def write_value(
        self, address: int, value: int, *, key: Key = None, key_type: KeyType = "A"
    ) -> None:
        """Makes the block a value block that holds `value`."""
        await self._keyed(operations.WriteValue, address, key, key_type, value=value)

    async def increment(
        self, address: int, amount: int, *, key: Key = None, key_type: KeyType = "A"
    ) -> int:
        """Adds to a value block, and returns the new value."""
        return await self._keyed(operations.Increment, address, key, key_type, amount=amount)

    async def decrement(
        self, address: int, amount: int, *, key: Key = None, key_type: KeyType = "A"
    ) -> int:
        """Subtracts from a value block, and returns the new value."""
        return await self._keyed(operations.Decrement, address, key, key_type, amount=amount)

    async def transceive(self, apdu: bytes) -> bytes:
        """Sends an APDU to an ISO 14443-4 card, and returns its answer with the status word."""
        return await self._perform(operations.Transceive, {"apdu": apdu})

    async def read_ndef(self) -> list[NdefRecord]:
        return await self._perform(operations.ReadNdef, {})

    async def write_ndef(
        self, *, url: str | None = None, text: str | None = None, language: str = "en"
    ) -> None:
        """Replaces the NDEF message with one record: a URL or a text."""
        record = {"url": url, "text": text, "language": language}
        await self._perform(operations.WriteNdef, record)

    async def dump(
        self, *, keys: Iterable[str | bytes] = (), progress: Progress | None = None
    ) -> Dump:
        """Reads all it can, with `keys`, the configured keys and the factory key."""
        return await self._perform(operations.TakeDump, {"keys": _key_texts(keys)}, progress)

    async def restore(
        self,
        dump: Dump,
        *,
        keys: Iterable[str | bytes] = (),
        force: bool = False,
        progress: Progress | None = None,
    ) -> RestoreReport:
        """Writes a dump back. Dangerous units are skipped unless forced; unread ones always."""
        values = {"dump": dump, "keys": _key_texts(keys), "force": force}
        return await self._perform(operations.Restore, values, progress)

    async def _keyed(
        self,
        operation: type[Operation[R]],
        address: int,
        key: Key,
        key_type: KeyType,
        progress: Progress | None = None,
        **more: object,
    ) -> R:
        values = {"address": address, "key": _key_text(key), "key_type": key_type, **more}
        return await self._perform(operation, values, progress)

    async def _perform(
        self, operation: type[Operation[R]], values: object, progress: Progress | None = None
    ) -> R:
        try:
            return await self._session.perform(operation.checked(values), progress)
        except (UsageError, BusyError) as refusal:
            # Once a write has begun, its errors have an outcome already.
            if refusal.outcome is None and operation in operations.WRITES:
                refusal.outcome = "not_written"
            raise
