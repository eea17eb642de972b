"""The base classes of Parsec commands."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from readerd.command import Command, R
from readerd.drivers.packing import Part, pack
from readerd.drivers.parsec.codec import MAX_DATA
from readerd.drivers.parsec.statuses import TABLE
from readerd.errors import CardError, ReaderdError, ReaderError
from readerd.values import HexBytes

Mode = Literal["iso14443a", "iso14443b", "mifare"]
FourBytes = Annotated[HexBytes, Field(min_length=4, max_length=4)]
Cid = Annotated[int, Field(ge=0, le=14)]


class ParsecCommand(Command[R]):
    """A command with its code, its parameters on the wire, and the form of its reply."""

    CODE: ClassVar[int]
    WIRE: ClassVar[Sequence[Part]] = ()
    REPLY: ClassVar[Sequence[int]] = (0,)
    """The lengths that the reply's data can have, in rising order. Empty: there is no reply."""
    MODES: ClassVar[Sequence[Mode]] = ()
    """The reader must be in one of these."""
    STATUSES: ClassVar[Mapping[int, str]] = TABLE.meanings()

    def encode(self) -> bytes:
        """Returns the request's data."""
        return pack(self.WIRE, self)

    @classmethod
    def decode(cls, data: bytes) -> Any:
        """Returns the result in the reply's data. Raises ValueError."""
        if len(data) not in cls.REPLY:
            raise ValueError(f"{len(data)} bytes of data")
        return cls.parse(data)

    @classmethod
    def parse(cls, data: bytes) -> Any:
        """Like `decode`, for data whose length has been checked. Commands override this."""
        return None if cls.REPLY == (0,) else data

    @classmethod
    def error(cls, status: int) -> ReaderdError:
        """Returns the error for a result code other than 0."""
        error = TABLE.error_for(status, cls.NAME)
        # Result 12 can mean a card error, but not for a command that uses no card.
        is_reader_error = isinstance(error, CardError) and not cls.USES_CARD
        return ReaderError(str(error), code=status) if is_reader_error else error


class CardCommand(ParsecCommand[R]):
    """A command that talks to a card."""

    USES_CARD = True


class BlockExchange(CardCommand[HexBytes]):
    """Sends a raw block. The reader waits for the card as long as `set_timeout` said."""

    REPLY = range(MAX_DATA + 1)
