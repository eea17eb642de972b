"""Passes a head's arrivals and departures to the hub, and holds back those that may be old."""

from time import monotonic

from readerd.drivers.base import Host
from readerd.drivers.warn_once import WarnOnce
from readerd.events import Tag
from readerd.timers import MAX_LIVE_AGE


class Reporter:
    """Holds back a tag from an overdue image until the next image shows whether it is still there.

    If a prompt image shows it, its arrival is live. Otherwise the arrival has a delay.
    """

    def __init__(self, host: Host) -> None:
        self._warnings = WarnOnce(host.log)
        self._host = host
        self._overdue_since: float | None = None
        self._requested_at = monotonic()
        self._held: tuple[Tag, float] | None = None

    def note_image(self, requested_at: float) -> None:
        """Notes when the latest image was requested, which is the oldest that it can be."""
        self._requested_at = requested_at
        is_overdue = monotonic() - requested_at > MAX_LIVE_AGE
        self._overdue_since = requested_at if is_overdue else None

    def warn_unreadable(self, raw: bytes) -> None:
        """Logs the first buffer that does not look like a processor's."""
        self._warnings.warn("inputs", "the inputs were not understood", bytes=raw.hex(" ").upper())

    def announced(self, tag: Tag) -> None:
        """Reports a tag in the latest image, or holds it back."""
        if self._held and self._held[0].uid != tag.uid:
            self.left(self._held[0].uid)
        self._held = None
        if self._overdue_since is None:
            # During set-up the report waits, and that time adds to the image's age.
            with self._host.delayed(monotonic() - self._requested_at):
                self._host.announced(tag)
        else:
            self._held = tag, self._overdue_since

    def still_there(self, tag: Tag | None) -> None:
        """Takes the tag at the head, or None if the head is empty, after each poll."""
        if self._held is None or (self._held[1] == self._overdue_since and tag):
            return
        if tag is None:
            self.left(self._held[0].uid)
        elif self._overdue_since is None:
            self.announced(tag)
        else:
            self._release()

    def left(self, uid: str) -> None:
        """Reports a departure, after the arrival if that was held back."""
        self._release()
        self._host.left(uid)

    def _release(self) -> None:
        if self._held:
            (tag, since), self._held = self._held, None
            with self._host.delayed(monotonic() - since):
                self._host.announced(tag)
