"""The tags that may still lie on each reader, by their last event. No I/O and no clock."""

from collections.abc import Iterable

from readerd.core.journal.clock import Entry
from readerd.events import TagEvent

MAX_INTERRUPTED = 128
_CUT_SHORT = ("restart", "shutdown", "reader_lost")


class Tags:
    def __init__(self, saved: Iterable[Entry]) -> None:
        self._readers: dict[str, dict[str, tuple[TagEvent, int]]] = {}
        self.changed: set[str] = set()
        """The readers whose tags are not stored as they are now."""
        for entry in saved:
            self.follow(entry)
        self.changed.clear()

    def follow(self, entry: Entry) -> None:
        event, tick = entry
        if not isinstance(event, TagEvent):
            return
        self.changed.add(event.reader)
        tags = self._readers.setdefault(event.reader, {})
        tags.pop(event.uid, None)
        if event.reason == "untracked":
            self._forget(event.reader, self._departed(event.reader, "untracked"))
        elif event.reason in _CUT_SHORT:
            older = self._departed(event.reader, *_CUT_SHORT)
            self._forget(event.reader, older[: 1 - MAX_INTERRUPTED])
        elif event.kind == "departed":
            return
        tags[event.uid] = (event, tick)

    def adopt(self, unstored: Iterable[Entry]) -> None:
        """Takes in the last run's unstored events. A stored arrival still gets its departure."""
        is_open = {(event.reader, event.uid) for event, _ in self.arrivals()}
        for entry in unstored:
            event = entry.event
            if isinstance(event, TagEvent) and (event.reader, event.uid) not in is_open:
                self.follow(entry)

    def newer_than(self, tick: int) -> list[Entry]:
        last = (known for tags in self._readers.values() for known in tags.values())
        return [Entry(*known) for known in last if known[1] > tick]

    def arrivals(self) -> list[tuple[TagEvent, int]]:
        """Those without a departure yet, oldest first, with their ticks."""
        last = (known for tags in self._readers.values() for known in tags.values())
        return sorted((one for one in last if one[0].kind == "arrived"), key=lambda one: one[1])

    def interrupted(self, reader: str) -> dict[str, str]:
        return {
            uid: event.reason
            for uid, (event, _) in self._readers.get(reader, {}).items()
            if event.kind == "departed" and event.reason
        }

    def settle(self, reader: str) -> None:
        # The last `untracked` tag stays: nothing ever says that it has gone.
        self._forget(reader, self._departed(reader, *_CUT_SHORT))

    def take_changes(self) -> dict[str, list[Entry]]:
        changed, self.changed = self.changed, set()
        return {name: [Entry(*known) for known in self._readers[name].values()] for name in changed}

    def change_all(self) -> None:
        self.changed = set(self._readers)

    def _departed(self, reader: str, *reasons: str) -> list[str]:
        return [uid for uid, reason in self.interrupted(reader).items() if reason in reasons]

    def _forget(self, reader: str, uids: list[str]) -> None:
        for uid in uids:
            del self._readers[reader][uid]
            self.changed.add(reader)
