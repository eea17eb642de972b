"""The card operations that a driver implements. The core adds the guards and the read-back."""

from collections.abc import Iterator
from contextlib import contextmanager

from readerd.cards.layout import Key, Layout
from readerd.errors import ReaderdError, UnsupportedError, WrongCardError
from readerd.events import Tag


class CardAccess:
    """The selected card of one transaction. Override the operations that the card supports.

    No method may reach a card other than `tag`, even if the card is swapped. After any error, the
    next call must work again if the card is still there. Methods raise CardError if the card
    refuses, NoCardError if it has left, and UnsupportedError by default.
    """

    def __init__(self, tag: Tag) -> None:
        self.tag = tag

    async def layout(self) -> Layout:
        """Returns the card's memory layout. Called at most once; it may talk to the card."""
        raise self.unsupported("read or write memory")

    async def prepare(self, address: int, key: Key) -> None:
        """Selects and authenticates, where needed. Called before every read and write."""

    async def read(self, address: int, count: int) -> bytes:
        """Returns exactly `count` units: at most `layout.read_step`, and within one sector."""
        raise self.unsupported("read memory")

    async def write(self, address: int, data: bytes) -> None:
        """Writes once, and never retries.

        An error's `outcome` may be set to "not_written" where that is certain.
        """
        raise self.unsupported("write memory")

    async def change_value(self, address: int, change: int) -> None:
        """Adds `change`, which may be negative, to a value block. Never retries."""
        raise self.unsupported("change value blocks")

    async def transceive(self, apdu: bytes) -> bytes:
        """Sends an APDU, and returns the card's response."""
        raise self.unsupported("exchange APDUs")

    def disturbed(self) -> None:
        """Called when a vendor command or a cancellation has left the card's state unknown."""

    async def close(self) -> None:
        """Called when the transaction ends."""

    def unsupported(self, what: str) -> UnsupportedError:
        """Returns the error for an operation, such as "read memory", that is not supported."""
        card = self.tag.product or self.tag.technology
        return UnsupportedError(f"this reader cannot {what} on a card of type {card}")


@contextmanager
def before_writing() -> Iterator[None]:
    """Gives any error in the block the outcome `not_written`."""
    try:
        yield
    except ReaderdError as error:
        error.outcome = "not_written"
        raise


def require_uid(tag: Tag, uid: str | None) -> None:
    """Raises WrongCardError if `uid` is given and is not the tag's."""
    if uid is not None and tag.uid != uid:
        raise WrongCardError(f"the card on the reader is {tag.uid}, not {uid}")
