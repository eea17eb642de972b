"""Follows the cards on one reader. It blocks, and runs in a thread of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic

from readerd.drivers.pcsc import codec, statuses
from readerd.drivers.pcsc.context import UNAVAILABLE, UNKNOWN, Context, Slot
from readerd.errors import BusyError, CardError, ReaderError
from readerd.events import Tag
from readerd.timers import MAX_LIVE_AGE

MAX_UID_TRIES = 5
# A cancellation is lost if it comes just before a wait, so every wait has an end.
_LONGEST_WAIT = 2.0
_RETRY_AFTER = 0.1
# An unplugged reader can show as empty just before it vanishes. That is no departure.
_SETTLING_TIME = 0.2


@dataclass(frozen=True, slots=True)
class Sighting:
    """What is on the reader. `has_card` without a `tag` is a card whose uid is not known."""

    has_card: bool
    tag: Tag | None = None
    problem: str | None = None
    """Why the uid could not be read."""
    read_since: float | None = None
    """When the uid was asked for, if pcscd or this process then stalled: the tag may be gone."""


class Watcher:
    """Reads each card's uid as it comes, so that a busy event loop loses no tap."""

    def __init__(self, context: Context, reader: str) -> None:
        self.answered_at = monotonic()
        """When pcscd last answered."""
        self.is_stopped = False
        self._context = context
        self._reader = reader

    def sightings(self) -> Iterator[Sighting]:
        """Yields each change. One without a tag comes between any two tags.

        It ends only by raising a ReaderdError.
        """
        slot = self._wait(0, 0)
        while True:
            yield Sighting(slot.has_card)
            first = slot
            if slot.has_card:
                yield from self._identify(slot)
            while not slot.moves_since(first):
                slot = self._wait(slot.state, _LONGEST_WAIT)
            settled_at = monotonic() + _SETTLING_TIME
            while not slot.has_card and (remaining := settled_at - monotonic()) > 0:
                slot = self._wait(slot.state, remaining)

    def _identify(self, first: Slot) -> Iterator[Sighting]:
        """Tries to read the uid, for as long as the same card is there."""
        slot, tries, was_busy = first, 0, False
        while tries < MAX_UID_TRIES and not slot.moves_since(first):
            try:
                tag, asked_at = self._read_uid(slot.atr, reset=tries > 0)
            except BusyError as error:
                if not was_busy:
                    yield Sighting(True, problem=str(error))
                was_busy = True
            except (CardError, ReaderError) as error:
                tries += 1
                if tries == MAX_UID_TRIES:
                    yield Sighting(True, problem=str(error))
            else:
                # After a swap the uid may be the next card's, which is read in its own turn.
                if self._wait(0, 0).moves_since(first) < 2:
                    is_old = monotonic() - asked_at > MAX_LIVE_AGE
                    yield Sighting(True, tag, read_since=asked_at if is_old else None)
                return
            slot = self._wait(slot.state, _RETRY_AFTER)

    def _read_uid(self, atr: bytes, reset: bool) -> tuple[Tag, float]:
        """Returns the tag, and the time at which the reader was asked for it."""
        try:
            self._context.connect(self._reader)
            # Another program may have left a contactless card halted. Never reset a contact card.
            if reset and codec.parse_atr(atr) != codec.Atr():
                self._context.reset()
            asked_at = monotonic()
            return read_tag(self._context, atr), asked_at
        finally:
            self._context.disconnect(False)

    def _wait(self, state: int, seconds: float) -> Slot:
        if self.is_stopped:
            raise statuses.error_for(statuses.CANCELLED)
        slot = self._context.wait(self._reader, state, seconds)
        if slot.state & (UNKNOWN | UNAVAILABLE):
            raise statuses.error_for(statuses.UNKNOWN_READER)
        self.answered_at = monotonic()
        return slot


def read_tag(context: Context, atr: bytes) -> Tag:
    """Asks for the connected card's uid. Raises CardError if the reader gives none."""
    reply = context.transmit(codec.GET_UID)
    if tag := codec.identify(atr, reply):
        return tag
    raise CardError("the reader gave no uid for the card", code=codec.split_reply(reply)[1])
