"""The tags that may still lie on each reader, by their last event. No I/O and no clock."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from readerd.core.journal.clock import Entry
from readerd.events import TagEvent

MAX_INTERRUPTED = 128

# A departure for any other reason shows that the tag has gone.
_GROUP_BY_REASON = {
    "restart": "cut_short",
    "shutdown": "cut_short",
    "reader_lost": "cut_short",
    "timeout": "timed_out",
    "untracked": "untracked",
}
# Each group has its own limit, so that many timeouts cannot push out a tag that was cut short.
_LIMITS = {"cut_short": MAX_INTERRUPTED, "untracked": 1, "timed_out": MAX_INTERRUPTED}


class LastEvent(NamedTuple):
    """The last event of one tag on one reader."""

    event: TagEvent
    tick: int


class RestingTags:
    """Follows the events, and keeps the last one of each tag that is not known to have gone."""

    def __init__(self, saved: Iterable[Entry]) -> None:
        self._readers: dict[str, dict[str, dict[str, LastEvent]]] = {}
        """By reader, group and uid; oldest first in each group."""
        self.changed: set[str] = set()
        """The readers whose tags have changed since the last commit."""
        for entry in saved:
            self.follow(entry)
        self.changed.clear()

    def follow(self, entry: Entry) -> None:
        """Updates the tags with the next event."""
        event, tick = entry
        if not isinstance(event, TagEvent):
            return
        self.changed.add(event.reader)
        groups = self._readers.setdefault(event.reader, {})
        for tags in groups.values():
            tags.pop(event.uid, None)
        group = _GROUP_BY_REASON.get(event.reason or "") if event.kind == "departed" else "present"
        if group:
            tags = groups.setdefault(group, {})
            if len(tags) == _LIMITS.get(group):
                del tags[next(iter(tags))]
            tags[event.uid] = LastEvent(event, tick)

    def adopt(self, unstored: Iterable[Entry]) -> None:
        """Adds the last run's unstored events, except for tags with an open, stored arrival.

        Those tags must still get their `restart` departure.
        """
        is_open = {(event.reader, event.uid) for event, _ in self.arrivals()}
        for entry in unstored:
            event = entry.event
            if isinstance(event, TagEvent) and (event.reader, event.uid) not in is_open:
                self.follow(entry)

    def newer_than(self, tick: int) -> list[Entry]:
        """Returns each tag's last event, if it is later than `tick`.

        Timeouts come last, so that they are the ones left out of a full lock file.
        """
        newer = (Entry(*last) for last in self._all(self._readers) if last.tick > tick)
        return sorted(newer, key=lambda entry: vars(entry.event)["reason"] == "timeout")

    def arrivals(self) -> list[LastEvent]:
        """The arrivals that have no departure yet, oldest first."""
        arrivals = (last for last in self._all(self._readers) if last.event.kind == "arrived")
        return sorted(arrivals, key=lambda last: last.tick)

    def departures(self, reader: str) -> list[LastEvent]:
        """The departures after which the tag may still be on the reader, oldest first."""
        departures = (last for last in self._all([reader]) if last.event.kind == "departed")
        return sorted(departures, key=lambda last: last.tick)

    def forget(self, reader: str, group: str, keep: Collection[str]) -> bool:
        """Forgets a group of tags, except the uids in `keep`. Returns whether it forgot any."""
        tags = self._readers.get(reader, {}).get(group, {})
        gone = [uid for uid in tags if uid not in keep]
        for uid in gone:
            del tags[uid]
            self.changed.add(reader)
        return bool(gone)

    def take_changes(self) -> dict[str, list[Entry]]:
        """Returns all tags of each changed reader, and marks them as unchanged."""
        changed, self.changed = self.changed, set()
        return {name: [Entry(*last) for last in self._all([name])] for name in changed}

    def change_all(self) -> None:
        """Marks every reader as changed, for a new journal."""
        self.changed = set(self._readers)

    def _all(self, readers: Iterable[str]) -> Iterator[LastEvent]:
        for reader in readers:
            for tags in self._readers.get(reader, {}).values():
                yield from tags.values()
