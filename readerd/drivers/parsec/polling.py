"""Polls one reader, and reports only the rounds that show which tags are there."""

from math import inf
from time import monotonic

from readerd.drivers.base import Host
from readerd.drivers.parsec.card_search import MAX_CARDS, RadioField
from readerd.drivers.parsec.codec import Frame
from readerd.drivers.parsec.settings import ParsecSettings
from readerd.drivers.parsec.sightings import warn_unreadable
from readerd.drivers.warn_once import WarnOnce
from readerd.errors import ReaderError, UnsupportedError
from readerd.events import Tag

# For this many seconds, a round with only radio errors does not count as one without a tag.
GARBLED_GRACE = 2.0


class Poller:
    """Runs the rounds of polling for one reader, and passes their tags to the hub."""

    def __init__(self, settings: ParsecSettings, host: Host) -> None:
        self._technologies = list(dict.fromkeys(settings.technologies))
        self._needs_confirmation = settings.confirmations > 1
        self._host = host
        self._warnings = WarnOnce(host.log)
        self._garbled_since = inf
        self._last_found: set[str] = set()

    async def check(self, field: RadioField) -> None:
        """Resets the cards, and polls without reporting. Raises ReaderError if that fails."""
        await self._round(field, is_check=True)

    async def poll(self, field: RadioField) -> None:
        """Polls once and reports the result. Raises ReaderError or a LinkError."""
        found, was_garbled = await self._round(field, is_check=False)
        if was_garbled and not found:
            # A garbled answer shows that some card is there, so it is no proof that a tag has left.
            now = monotonic()
            self._garbled_since = min(self._garbled_since, now)
            if now - self._garbled_since < GARBLED_GRACE:
                return
        else:
            self._garbled_since = inf
        self._host.polled(found)

    def unreadable(self, frame: Frame, cause: str) -> None:
        """Logs a reply that holds no valid tag."""
        warn_unreadable(self._warnings, frame, cause)

    def late(self, tag: Tag, age: float) -> None:
        """Records a new tag from a reply that came after its timeout."""
        if self._is_new(tag):
            with self._host.delayed(age):
                self._host.polled([*self._host.tags, tag])

    async def _round(self, field: RadioField, is_check: bool) -> tuple[list[Tag], bool]:
        present, found, was_garbled = self._host.tags, list[Tag](), False
        on_tag = (lambda tag: None) if is_check else self._announce
        for technology in self._technologies:
            try:
                if is_check:
                    await field.restart(technology)
                found += await field.poll(technology, present, on_tag)
            except (ReaderError, UnsupportedError) as error:
                message = f"cannot poll for {technology}: {error}"
                raise ReaderError(message, code=error.code) from None
            was_garbled |= field.was_garbled
        uids = {tag.uid for tag in found}
        # A tag is missing: send Init next time, in case the reader restarted with its field off.
        if self._last_found.union(tag.uid for tag in present) - uids:
            field.invalidate()
        self._last_found = uids
        return found, was_garbled

    def _announce(self, tag: Tag) -> None:
        """Reports a new tag at once: the rest of the round may fail, or take long on a bus."""
        has_room = len(self._host.tags) < MAX_CARDS
        if has_room and self._is_new(tag) and not (self._needs_confirmation or self._host.delay):
            self._host.announced(tag)

    def _is_new(self, tag: Tag) -> bool:
        return all(tag.uid != other.uid for other in self._host.tags)
