"""Reads and writes the NDEF message of a Type 4 tag, such as a DESFire or an NTAG 424."""

from collections.abc import Callable

from readerd.cards import ndef_type4
from readerd.cards.apdu import Dialogue, T
from readerd.core.transactions.cards.apdu import converse
from readerd.core.transactions.cards.guarded_memory import with_outcome
from readerd.drivers.access import CardAccess, before_writing
from readerd.errors import CardError, ReaderdError


class Type4Area:
    """The card's NDEF file, for one operation. `checkpoint` raises if long work must stop."""

    def __init__(self, access: CardAccess, checkpoint: Callable[[], None]) -> None:
        self._access = access
        self._checkpoint = checkpoint

    async def read(self) -> bytes:
        """Returns the message. Raises CardError if the card is unformatted or damaged."""
        return await self._run(ndef_type4.read_message(await self._run(ndef_type4.open_file())))

    async def write(self, message: bytes) -> None:
        """Replaces the message. Raises UsageError if it does not fit, or CardError.

        The length is zeroed first and set last, also for a message that fits into one APDU,
        because a card that loses power can store a part of an APDU.
        """
        with before_writing():
            file = await self._run(ndef_type4.open_file())
            file.check_write(message)
        try:
            await self._run(ndef_type4.write(file, 0, bytes(file.length_size)))
        except ReaderdError as error:
            # Only the card's own refusal is certain: a reader's error may be about the read-back.
            if isinstance(error, CardError) and error.outcome == "not_written":
                raise with_outcome(error, "not_written", "nothing was written") from None
            raise with_outcome(error, "unknown", "an empty message may be written") from None
        try:
            await self._run(ndef_type4.write(file, file.length_size, message))
        except ReaderdError as error:
            raise with_outcome(error, "partial", "written so far: an empty message") from None
        try:
            await self._run(ndef_type4.write(file, 0, len(message).to_bytes(file.length_size)))
        except ReaderdError as error:
            raise with_outcome(error, "unknown", "the message is written, or is empty") from None

    async def _run(self, dialogue: Dialogue[T]) -> T:
        return await converse(self._access, dialogue, self._checkpoint)
