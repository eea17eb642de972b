"""Distinguishes a new tap from a resting tag, on a reader that reports each tag only once."""

from collections.abc import Collection

_MAX_TAGS = 64


class Reannouncements:
    """A request such as a probe can make the reader report a resting tag again.

    The driver says so with `Host.provoke`, which opens a window. Within it, a report of a tag
    that may be resting is not a tap. A tag that is not reported in a whole window is forgotten.
    """

    def __init__(self) -> None:
        self.window: tuple[float, float] | None = None
        """The start and length of the open window."""
        self._last: str | None = None
        self._resting: set[str] = set()
        self._still_resting: set[str] = set()

    def is_repeat(self, uid: str) -> bool:
        """Whether a report of this tag, now, only says that it is still there."""
        return self.window is not None and uid in self._resting

    def note(self, uid: str) -> None:
        """The reader reported this tag, so it may be resting from now on."""
        if len(self._resting) >= _MAX_TAGS:
            self._resting, self._still_resting = set(), set()
        self._last = uid
        self._resting.add(uid)
        if self.window:
            self._still_resting.add(uid)

    def found(self, uid: str) -> None:
        """A command found this tag. If it was reported before, keeps it through the next window."""
        if uid in self._resting or uid == self._last:
            self._resting.add(uid)
            self._still_resting.add(uid)

    def keep_only(self, uids: Collection[str]) -> None:
        """A search of the whole field has found these tags, and no others."""
        self._resting.intersection_update(uids)
        self._still_resting.intersection_update(uids)
        self._last = self._last if self._last in uids else None
        for uid in uids:
            self.found(uid)

    def reader_failed(self) -> None:
        """Cancels the window without forgetting any tag, since the reader may have restarted."""
        if self._last is not None:
            self._resting.add(self._last)
        self._still_resting, self.window = set(), None

    def close_window(self) -> None:
        """Forgets the tags that were not reported again."""
        self._resting, self._still_resting, self.window = self._still_resting, set(), None
