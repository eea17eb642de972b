"""Measures presence windows in the time for which a reader was really heard."""

from collections import deque
from collections.abc import Sequence
from math import inf

_PAUSES_KEPT = 64


class ListeningTime:
    """Counts time without the process's `stalls` and the reader's pauses, such as transactions.

    After a pause the reader starts its scan anew. A stretch between two pauses therefore counts
    only if it is at least `shortest_stretch` long: a shorter one may have held no scan at all.
    """

    def __init__(self, stalls: Sequence[tuple[float, float]], shortest_stretch: float) -> None:
        self._stalls = stalls
        self._pauses: deque[tuple[float, float]] = deque(maxlen=_PAUSES_KEPT)
        self._shortest_stretch = shortest_stretch

    def pause(self, now: float) -> None:
        """The reader stops reporting. A second call before `resume` changes nothing."""
        if self._pauses and now - self._pauses[-1][1] < self._shortest_stretch:
            now = self._pauses.pop()[0]
        self._pauses.append((now, inf))

    def resume(self, now: float) -> None:
        """The reader reports again."""
        if self._pauses and self._pauses[-1][1] == inf:
            self._pauses[-1] = (self._pauses[-1][0], now)

    def deadline(self, start: float, length: float) -> float:
        """When a window that opened at `start` will have had `length` seconds of listening."""
        stalls, pauses = self._stalls, self._pauses
        if (not stalls or stalls[-1][1] <= start) and (not pauses or pauses[-1][1] <= start):
            return start + length
        gaps = [(began, ended, 0.0) for began, ended in stalls if ended > start]
        least = min(length, self._shortest_stretch)
        gaps += [(began, ended, least) for began, ended in pauses if ended > start]
        for began, ended, at_least in sorted(gaps):
            # Keep a window open if it ran out just as the gap began: input may be unread.
            length = max(length - max(0.0, began - start), at_least)
            start = max(start, ended)
        return start + length
