"""What a driver does with a selected card. Guards and read-back are not its job."""

from readerd.cards.layout import Key, Layout
from readerd.errors import UnsupportedError, WrongCardError
from readerd.events import Tag


class CardAccess:
    """Override what the card can do.

    No method may reach another card than `tag`, also after a swap. After any error, the next
    call must work again if the card is still there.
    """

    def __init__(self, tag: Tag) -> None:
        self.tag = tag

    async def layout(self) -> Layout:
        """Asked at most once in a transaction. It may talk to the card."""
        raise self.unsupported("read or write memory")

    async def prepare(self, address: int, key: Key) -> None:
        """Selects and authenticates, where needed. It precedes every read and write."""

    async def read(self, address: int, count: int) -> bytes:
        """Exactly `count` units: at most `layout.read_step`, and within one sector."""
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
        raise self.unsupported("exchange APDUs")

    def disturbed(self) -> None:
        """A vendor command went to the card in between, so its state is unknown."""

    async def close(self) -> None:
        """The transaction is ending."""

    def unsupported(self, what: str) -> UnsupportedError:
        card = self.tag.product or self.tag.technology
        return UnsupportedError(f"this reader cannot {what} on a card of type {card}")


def require_uid(tag: Tag, uid: str | None) -> None:
    if uid is not None and tag.uid != uid:
        raise WrongCardError(f"the card on the reader is {tag.uid}, not {uid}")
