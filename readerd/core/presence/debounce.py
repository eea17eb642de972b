"""The setting `debounce`: a tag that returns too soon arrives as `repeated`."""

from math import inf

MAX_TAGS = 4096


class Debounce:
    """Remembers when tags last departed from one reader."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._departures: dict[str, float] = {}

    def is_repeated(self, uid: str, now: float) -> bool:
        """Whether the tag departed less than the debounce time ago."""
        return now - self._departures.get(uid, -inf) < self._seconds

    def departed(self, uid: str, at: float) -> None:
        """Takes note of a departure. Call it in the order of time."""
        departures = self._departures
        departures.pop(uid, None)
        departures[uid] = at
        while departures:
            oldest = next(iter(departures))
            if len(departures) <= MAX_TAGS and self.is_repeated(oldest, at):
                break
            del departures[oldest]
