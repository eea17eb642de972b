"""Which tags are on one reader. No I/O and no clock: every call says what time it is."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Literal

from readerd.events import Tag

MAX_TAGS = 64
MISSED_POLLS = 3
MIN_RESUME_WINDOW = 1.0
MIN_LISTENING = 0.9
"""Between two pauses, a shorter silence than this may only mean that no scan fell into it."""


@dataclass(frozen=True, slots=True)
class Change:
    kind: Literal["arrived", "departed"]
    tag: Tag
    reason: str | None = None
    dwell: float | None = None


class Ending(Enum):
    """What will end a presentation."""

    SILENCE = auto()
    REPORT = auto()
    POLLS = auto()


@dataclass(slots=True)
class Presentation:
    tag: Tag
    ending: Ending
    first_seen: float
    last_seen: float
    resumed: bool
    sightings: int = 0
    misses: int = 0
    silence: float = 0.0
    """How long it went unseen before the last pause, while the reader was reporting."""
    confirmed: bool = False
    """Its arrival has been published, and its departure has not."""


class Presence:
    def __init__(
        self,
        publish: Callable[[Change], None],
        *,
        hold: float,
        confirmations: int = 1,
        one_at_a_time: bool = False,
    ) -> None:
        self._publish = publish
        self._hold = hold
        self._confirmations = confirmations
        self._one_at_a_time = one_at_a_time
        self._open: dict[str, Presentation] = {}
        self.stray_departures = 0
        self.resume_window = max(hold, MIN_RESUME_WINDOW)
        # Tags whose presentation was cut short, and how long they may still resume.
        self._interrupted: set[str] = set()
        self._resume_until = inf
        self._rounds = 0
        # A reader that reports only once cannot say whether its last tag still lies there.
        self._last_glimpsed: str | None = None
        self._maybe_resting: set[str] = set()
        self._announced_again: set[str] = set()
        self._provoked_until: float | None = None
        self._paused_at: float | None = None
        self._resumed_at = -inf

    @property
    def tags(self) -> list[Tag]:
        return [known.tag for known in self._open.values() if known.confirmed]

    def inherit(self, uid: str, reason: str) -> None:
        """The last run ended this tag's presentation for `reason`, and it may still be there."""
        if reason == "untracked":
            self._last_glimpsed = uid
        else:
            self._interrupted.add(uid)

    def seen(self, tag: Tag, now: float) -> Presentation:
        """A repeated sighting. For more of the same, set `last_seen` of a confirmed result."""
        return self._sight(tag, Ending.SILENCE, now)

    def announced(self, tag: Tag, now: float) -> None:
        provoked = self._is_provoked(now)
        for known in list(self._open.values()):
            same = known.tag.uid == tag.uid
            if same and provoked and known.confirmed:
                known.last_seen = now
                return
            if known.confirmed and (same or self._one_at_a_time):
                self._end(known, "superseded", now)
        self._sight(tag, Ending.REPORT, now)

    def left(self, uid: str, now: float) -> None:
        self._interrupted.discard(uid)
        if known := self._open.get(uid):
            self._end(known, "reported", now)
        else:
            self.stray_departures += 1

    def glimpsed(self, tag: Tag, now: float) -> None:
        provoked = self._is_provoked(now)
        resting = provoked and tag.uid in self._maybe_resting
        self._last_glimpsed = tag.uid
        if len(self._maybe_resting) >= MAX_TAGS:
            self._maybe_resting.clear()
            self._announced_again.clear()
        self._maybe_resting.add(tag.uid)
        if provoked:
            self._announced_again.add(tag.uid)
        if not resting:
            known = self._sight(tag, Ending.REPORT, now)
            if known.confirmed:
                self._end(known, "untracked", known.first_seen)

    def polled(self, tags: Iterable[Tag], now: float) -> None:
        # Rounds count here, not seconds: a bus can be slow for no fault of this reader.
        self._rounds += 1
        self._resume_until = now + self.resume_window if self._rounds <= MISSED_POLLS else -inf
        found = {tag.uid: tag for tag in tags}
        for uid, known in list(self._open.items()):
            if uid not in found:
                known.misses += 1
                if known.misses >= MISSED_POLLS or not known.confirmed:
                    self._end(known, "timeout", known.last_seen)
        for tag in found.values():
            self._sight(tag, Ending.POLLS, now)

    def checked(self, uids: Iterable[str], now: float) -> None:
        still_there = set(uids)
        for uid, known in list(self._open.items()):
            if known.ending is Ending.REPORT and uid not in still_there:
                self._end(known, "timeout", now)

    def provoke(self, seconds: float, now: float) -> None:
        self._is_provoked(now)
        self._provoked_until = now + seconds

    def pause(self, now: float) -> None:
        """The time until `resume` says nothing about any tag."""
        if self._paused_at is not None:
            return
        self._paused_at = now
        if self._is_provoked(now):
            # Cut short, it proves no tag gone. The provocation after the pause takes its place.
            self._provoked_until = inf
            self._announced_again.clear()
        for known in self._open.values():
            if known.last_seen > self._resumed_at:
                known.silence = 0.0
            if (unseen := now - max(known.last_seen, self._resumed_at)) >= MIN_LISTENING:
                known.silence += unseen

    def resume(self, now: float, found: str | None = None) -> None:
        """Each tag gets time to show itself. `found` was on the reader meanwhile."""
        if self._paused_at is not None:
            if (left := self._resume_until - self._paused_at) >= 0:
                self._resume_until = now + (
                    self.resume_window if found in self._interrupted else left
                )
            self._paused_at, self._resumed_at = None, now
        if self._provoked_until == inf:
            self._provoked_until = now
        if found is not None and found == self._last_glimpsed:
            self._suspect_last_glimpsed(now)

    def deadline(self) -> float:
        """When `expire` may next have something to do."""
        return min(map(self._deadline_of, self._open.values()), default=inf)

    def expire(self, now: float) -> None:
        for known in list(self._open.values()):
            if self._deadline_of(known) <= now:
                self._end(known, "timeout", known.last_seen)

    def lose(self, reason: str, now: float) -> None:
        """The reader is gone, or we are."""
        if not self._may_resume(now) or len(self._interrupted) > MAX_TAGS:
            self._interrupted.clear()
        self._resume_until = inf
        self._paused_at, self._resumed_at = None, -inf
        self._provoked_until = None
        self._interrupted.update(tag.uid for tag in self.tags)
        for known in list(self._open.values()):
            self._end(known, reason, now)

    def back(self, now: float) -> None:
        """The reader is online."""
        self._resume_until = now + self.resume_window
        self._rounds = 0
        self._suspect_last_glimpsed(now)

    def _suspect_last_glimpsed(self, now: float) -> None:
        self._is_provoked(now)
        if self._last_glimpsed is not None:
            self._maybe_resting.add(self._last_glimpsed)

    def _may_resume(self, now: float) -> bool:
        return (now if self._paused_at is None else self._paused_at) <= self._resume_until

    def _is_provoked(self, now: float) -> bool:
        if self._provoked_until is not None and now > self._provoked_until:
            # A tag that a provocation did not bring up has left, or never will be brought up.
            self._maybe_resting, self._announced_again = self._announced_again, set()
            self._provoked_until = None
        return self._provoked_until is not None

    def _sight(self, tag: Tag, ending: Ending, now: float) -> Presentation:
        known = self._open.get(tag.uid)
        if known is None:
            if len(self._open) >= MAX_TAGS:
                oldest = min(self._open.values(), key=lambda one: (one.confirmed, one.last_seen))
                self._end(oldest, "superseded", now)
            resumed = tag.uid in self._interrupted and self._may_resume(now)
            known = self._open[tag.uid] = Presentation(tag, ending, now, now, resumed)
        known.ending, known.last_seen, known.misses = ending, now, 0
        if not known.confirmed:
            known.sightings += 1
            if known.sightings >= self._confirmations:
                known.confirmed = True
                self._interrupted.discard(tag.uid)
                self._publish(Change("arrived", known.tag, "resumed" if known.resumed else None))
        return known

    def _deadline_of(self, known: Presentation) -> float:
        if known.ending is Ending.POLLS or (known.ending is Ending.REPORT and known.confirmed):
            return inf
        if self._paused_at is not None:
            return inf
        # A whole `hold` after every pause would let frequent pauses keep a tag for ever.
        grace = max(self._hold - known.silence, min(self._hold, MIN_LISTENING))
        return max(known.last_seen + self._hold, self._resumed_at + grace)

    def _end(self, known: Presentation, reason: str, at: float) -> None:
        del self._open[known.tag.uid]
        if known.confirmed:
            known.confirmed = False
            dwell = round(max(0.0, at - known.first_seen), 3)
            self._publish(Change("departed", known.tag, reason, dwell))
