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
"""Called with the number of units done and the total."""

Key = str | bytes | None


class Session(ABC):
    """An open transaction, in this process or over the socket. `Card` wraps it for callers."""

    tag: Tag
    closed: bool = False
    """Whether the caller has left the block. After a timeout this is False, but calls raise."""

    @abstractmethod
    async def perform(self, operation: Operation[R], progress: Progress | None = None) -> R:
        """Runs a card operation, and returns its result."""

    @abstractmethod
    async def call(self, command: str, parameters: Mapping[str, Any], force: bool) -> Any:
        """Runs a vendor command inside this transaction, and returns its result."""


def _key_text(key: Key) -> str | None:
    # The space at the end keeps the bytes from being mistaken for a key's name, which has none.
    return f"0x{key.hex()} " if isinstance(key, bytes | bytearray) else key


def _key_texts(keys: Iterable[str | bytes] | str | bytes) -> list[str | None]:
    several = [keys] if isinstance(keys, str | bytes | bytearray) else keys
    return [_key_text(key) for key in several]


class Card:
    """The card that a transaction has selected.

    Addresses and counts are in the card's own unit: block, page, register or byte. A `key` is a
    name from the configuration, hex, or bytes. Without one, the factory key is used.

    Every method can raise NoCardError if the card has left, CardError if it refuses, LinkError if
    the reader cannot be reached, UnsupportedError if the reader or card cannot do it, and
    UsageError for a bad argument or once the transaction has ended. After a failed write, the
    error's `outcome` and `written` say what is on the card.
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
        """Returns `count` units from `address` on. Raises AuthenticationError for a wrong key."""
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
        """Writes whole units and reads them back.

        Raises GuardError, before anything is written, if a unit needs `force`.
        """
        await self._keyed(
            operations.Write, address, key, key_type, progress, data=data, force=force
        )

    async def read_value(self, address: int, *, key: Key = None, key_type: KeyType = "A") -> int:
        """Returns the number in a MIFARE Classic value block. Raises CardError if it is not one."""
        return await self._keyed(operations.ReadValue, address, key, key_type)

    async def write_value(
        self, address: int, value: int, *, key: Key = None, key_type: KeyType = "A"
    ) -> None:
        """Formats a block as a value block. Raises GuardError for block 0 or a sector trailer."""
        await self._keyed(operations.WriteValue, address, key, key_type, value=value)

    async def increment(
        self, address: int, amount: int, *, key: Key = None, key_type: KeyType = "A"
    ) -> int:
        """Adds to a value block, and returns the new value. Raises UsageError on overflow."""
        return await self._keyed(operations.Increment, address, key, key_type, amount=amount)

    async def decrement(
        self, address: int, amount: int, *, key: Key = None, key_type: KeyType = "A"
    ) -> int:
        """Subtracts from a value block, and returns the new value.

        Raises UsageError on overflow.
        """
        return await self._keyed(operations.Decrement, address, key, key_type, amount=amount)

    async def transceive(self, apdu: bytes) -> bytes:
        """Sends an APDU to an ISO 14443-4 card, and returns the response with its status word."""
        return await self._perform(operations.Transceive, {"apdu": apdu})

    async def read_ndef(self) -> list[NdefRecord]:
        """Returns the NDEF records. Raises CardError if the card is unformatted or damaged."""
        return await self._perform(operations.ReadNdef, {})

    async def write_ndef(
        self, *, url: str | None = None, text: str | None = None, language: str = "en"
    ) -> None:
        """Replaces the NDEF message with one record: a URL or a text.

        Raises UsageError if it does not fit, and CardError if the card is unformatted or read-only.
        """
        record = {"url": url, "text": text, "language": language}
        await self._perform(operations.WriteNdef, record)

    async def dump(
        self, *, keys: Iterable[str | bytes] = (), progress: Progress | None = None
    ) -> Dump:
        """Reads every unit that `keys`, the configured keys or the factory key give access to."""
        return await self._perform(operations.TakeDump, {"keys": _key_texts(keys)}, progress)

    async def restore(
        self,
        dump: Dump,
        *,
        keys: Iterable[str | bytes] = (),
        force: bool = False,
        progress: Progress | None = None,
    ) -> RestoreReport:
        """Writes a dump back. It skips unread units, and dangerous ones unless `force` is set.

        Before anything is written, it raises UsageError if the dump is of another type of card, and
        AuthenticationError if no known key may write a sector.
        """
        values = {"dump": dump, "keys": _key_texts(keys), "force": force}
        return await self._perform(operations.Restore, values, progress)

    async def provision(self) -> bool:
        """Gives a DESFire the application and the key that the reader's `verify` asks for.

        Returns False if it had both already. After any error, it is safe to call it again. Raises
        UsageError if the reader has no `verify`, and AuthenticationError if the application has
        another key, or if creating it needs the card's master key.
        """
        return await self._perform(operations.Provision, {})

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
        except (UsageError, BusyError) as error:
            # Once a write has begun, its errors have an outcome already.
            if error.outcome is None and operation in operations.WRITES:
                error.outcome = "not_written"
            raise
