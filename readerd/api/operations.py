"""The card operations. Each is a method of `Card`, and `card.<name>` on the socket."""

from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from readerd.cards.dump import Dump, RestoreReport
from readerd.cards.ndef import NdefRecord
from readerd.command import CardBytes, Command, R
from readerd.values import HexBytes

MAX_BYTES = 65536

Address = Annotated[int, Field(ge=0, le=0xFFFF)]
Amount = Annotated[int, Field(ge=0, le=2**31 - 1)]
KeyType = Literal["A", "B"]


class Operation(Command[R]):
    """The parameters of a card operation. The method of `Card` describes what it does."""


class KeyedOperation(Operation[R]):
    """An operation that may need a key."""

    key: str | None = Field(default=None, repr=False)
    """A name from the configuration, or hex. Without it, the factory key."""
    key_type: KeyType = "A"


class Read(KeyedOperation[HexBytes]):
    """See `Card.read`."""

    address: Address
    count: int = Field(default=1, ge=1, le=MAX_BYTES)


class Write(KeyedOperation[None]):
    """See `Card.write`."""

    address: Address
    data: CardBytes = Field(min_length=1, max_length=MAX_BYTES)
    force: StrictBool = False


class ReadValue(KeyedOperation[int]):
    """See `Card.read_value`."""

    address: Address


class WriteValue(KeyedOperation[None]):
    """See `Card.write_value`."""

    address: Address
    value: int = Field(ge=-(2**31), le=2**31 - 1)


class Increment(KeyedOperation[int]):
    """See `Card.increment`."""

    address: Address
    amount: Amount


class Decrement(KeyedOperation[int]):
    """See `Card.decrement`."""

    address: Address
    amount: Amount


class Transceive(Operation[HexBytes]):
    """See `Card.transceive`."""

    apdu: CardBytes = Field(min_length=1, max_length=MAX_BYTES)


class ReadNdef(Operation[list[NdefRecord]]):
    """See `Card.read_ndef`."""


class WriteNdef(Operation[None]):
    """See `Card.write_ndef`."""

    url: str | None = Field(default=None, max_length=MAX_BYTES)
    text: str | None = Field(default=None, max_length=MAX_BYTES)
    language: str = Field(default="en", pattern=r"^[A-Za-z0-9-]{1,63}$")


class TakeDump(Operation[Dump]):
    """See `Card.dump`."""

    NAME = "dump"

    keys: tuple[str, ...] = Field(default=(), max_length=256, repr=False)
    """Tried before the configured keys and the factory key."""


class Restore(Operation[RestoreReport]):
    """See `Card.restore`."""

    dump: Dump = Field(repr=False)
    keys: tuple[str, ...] = Field(default=(), max_length=256, repr=False)
    force: StrictBool = False


class Provision(Operation[bool]):
    """See `Card.provision`."""


WRITES = (Write, WriteValue, Increment, Decrement, WriteNdef, Restore, Provision)
_OTHERS = (Read, ReadValue, ReadNdef, TakeDump, Transceive)
OPERATIONS: dict[str, type[Operation[Any]]] = {one.NAME: one for one in (*_OTHERS, *WRITES)}
