"""Which tags are on one reader: applies sightings and time to the table in `states`."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import Literal

from readerd.core.presence.debounce import Debounce
from readerd.core.presence.listening_time import ListeningTime
from readerd.core.presence.reannouncements import Reannouncements
from readerd.core.presence.states import PENDING, TRANSITIONS, UNSEEN, State, Trigger
from readerd.events import Tag

MAX_TAGS = 64
MAX_MISSING = 128
MISSED_POLLS = 3
# After a fault the reader may be starting up, so a missing tag gets at least this long.
MIN_RECOVERY_TIME = 1.0
# A tag that was sighted in a backlog gets at least this long to be reported live, or gone.
MIN_BACKLOG_WAIT = 0.25


@dataclass(frozen=True, slots=True)
class Policy:
    """What the settings and the driver say about one reader."""

    hold: float
    scan_time: float
    confirmations: int = 1
    debounce: float = 0.0
    one_at_a_time: bool = False
    can_be_asked: bool = True


@dataclass(frozen=True, slots=True)
class Change:
    """An arrival or a departure; or `absent`, when a departed tag has become known to be away."""

    kind: Literal["arrived", "departed", "absent"]
    tag: Tag
    reason: str | None = None
    dwell: float | None = None
    waited_since: float | None = None
    """On an arrival that is not live: the earliest time at which the tag can have been read."""


class Ending(Enum):
    """What will end a presentation."""

    SILENCE = auto()
    REPORT = auto()
    POLLS = auto()


@dataclass(slots=True)
class TrackedTag:
    """A tag that is not known to be away."""

    tag: Tag
    state: State = State.AWAY
    ending: Ending = Ending.SILENCE
    first_seen: float = -inf
    last_seen: float = -inf
    sightings: int = 0
    missed_polls: int = 0
    waited_since: float | None = None
    """Set while its sightings have all come from a backlog."""
    was_stored: bool = False
    """A converter or driver stored that backlog, so the tag's exit may be missing from it."""
    had_fault: bool = False
    """The reader has failed since the last sighting."""
    verifying_since: float = -inf


class Presence:
    """The presence rules for one reader. Every call says what time it is.

    Windows close only in `expire`, so that the caller can read all waiting input first. A sighting
    with `waited_since` comes from a backlog, and may be as old as that time.
    """

    def __init__(
        self, publish: Callable[[Change], None], policy: Policy, listening: ListeningTime
    ) -> None:
        self.debounce = Debounce(policy.debounce)
        self.stray_departures = 0
        self._publish = publish
        self._policy = policy
        self._listening = listening
        self._tracked: dict[str, TrackedTag] = {}
        self._reannouncements = Reannouncements()
        self._is_polled = False
        # A reader that we have not set up may be in a mode without exit reports.
        self._reports_exits = policy.can_be_asked

    @property
    def tags(self) -> list[Tag]:
        """The tags that are present."""
        return [known.tag for known in self._in(State.PRESENT)]

    @property
    def delayed_tags(self) -> list[Tag]:
        """The tags that will arrive when the backlog in which they were sighted has ended."""
        return [known.tag for known in self._tracked.values() if self._is_only_delayed(known)]

    @property
    def unconfirmed(self) -> list[str]:
        """The uids of tags that have departed, and may still be there."""
        return [known.tag.uid for known in self._in(*UNSEEN, State.RESUMING)]

    @property
    def needs_check(self) -> bool:
        """Whether a tag's absence waits for `reader_works`."""
        return not self._is_polled and bool(self._in(State.MISSING))

    def inherit(self, uid: str, reason: str) -> None:
        """The last run ended this tag's presentation for `reason`, and it may still be there."""
        if reason == "untracked":
            self._reannouncements.note(uid)
        else:
            self._tracked[uid] = TrackedTag(Tag(uid, "unknown"), State.MISSING, had_fault=True)

    # Sightings. `Host` says what each means.

    def seen(self, tag: Tag, now: float, waited_since: float | None = None) -> TrackedTag:
        """The reader repeats this tag. If the result is PRESENT, a repeat may set `last_seen`."""
        return self._sight(tag, Ending.SILENCE, now, waited_since)

    def announced(self, tag: Tag, now: float, waited_since: float | None = None) -> None:
        """The tag came, and the reader will say when it leaves."""
        is_provoked = self._reannouncements.window is not None
        for known in self._in(State.PRESENT, *PENDING):
            if known.tag.uid != tag.uid:
                if self._policy.one_at_a_time:
                    self._end(known, Trigger.GONE, "superseded", now)
            elif known.state is State.PRESENT and is_provoked:
                known.last_seen = now
                return
            elif known.state is State.PRESENT:
                # Either its exit report was lost, or the reader has restarted under it.
                trigger = Trigger.HIDDEN if self._reports_exits else Trigger.GONE
                self._end(known, trigger, "superseded", now)
        self._sight(tag, Ending.REPORT, now, waited_since)

    def left(self, uid: str, now: float) -> None:
        """The reader says that the tag left."""
        self._reports_exits = True
        known = self._tracked.get(uid)
        if known is None or known.state in UNSEEN:
            self.stray_departures += 1
        if known:
            self._end(known, Trigger.GONE, "reported", now)

    def glimpsed(self, tag: Tag, now: float, waited_since: float | None = None) -> None:
        """The reader reports this tag once, and will say no more."""
        is_repeat = self._reannouncements.is_repeat(tag.uid)
        self._reannouncements.note(tag.uid)
        if not is_repeat:
            known = self._sight(tag, Ending.REPORT, now, waited_since)
            if known.sightings >= self._policy.confirmations:
                known.first_seen = now
                self._end(known, Trigger.GONE, "untracked", now)

    def polled(self, tags: Iterable[Tag], now: float, waited_since: float | None = None) -> None:
        """A complete poll found these tags. Rounds count here, not seconds: a bus can be slow."""
        self._is_polled = True
        found = {tag.uid: tag for tag in tags}
        for uid, known in list(self._tracked.items()):
            if uid in found:
                continue
            known.missed_polls += 1
            self._confirm_delayed(known, now)
            if known.missed_polls >= MISSED_POLLS:
                self._end(known, Trigger.GONE, "timeout", now, known.last_seen)
            elif known.state in PENDING:
                self._end(known, Trigger.HIDDEN, "timeout", now)
        for tag in found.values():
            self._sight(tag, Ending.POLLS, now, waited_since)

    def checked(self, uids: Collection[str], now: float) -> None:
        """Of the announced or glimpsed tags, only these are still there."""
        self._reannouncements.keep_only(uids)
        for known in self._in(State.PRESENT, *PENDING):
            if known.ending is not Ending.REPORT:
                continue
            if known.tag.uid in uids:
                known.was_stored = False
            else:
                self._end(known, Trigger.GONE, "timeout", now)

    def provoke(self, seconds: float, now: float) -> None:
        """For `seconds`, the reader may announce a resting tag again."""
        self._reannouncements.window = (now, seconds)

    def found(self, uid: str, now: float) -> None:
        """A transaction selected this card, so its absence timer and missed polls are reset."""
        self._reannouncements.found(uid)
        if known := self._tracked.get(uid):
            known.verifying_since, known.missed_polls = now, 0

    # What is known of the reader.

    def reader_works(self, now: float) -> None:
        """The reader has answered and is reporting, or cannot be asked."""
        for known in self._in(State.MISSING):
            known.verifying_since = now
            self._apply(known, Trigger.READER_WORKS, now)

    def distrust_pending(self) -> None:
        """The backlog so far was stored by a converter or a driver, and may not be complete."""
        for known in self._in(*PENDING):
            known.was_stored = True

    def reader_failed(self, now: float) -> None:
        """The reader did not answer."""
        self._reannouncements.reader_failed()
        self.noise(now)

    def noise(self, at: float) -> None:
        """The line carried something at that time which may have been a tag's report."""
        for known in list(self._tracked.values()):
            if known.last_seen <= at:
                known.had_fault = True
                self._apply(known, Trigger.READER_FAULT, at)

    def reader_lost(self, reason: str, now: float) -> None:
        """The reader is offline or stopped. Every present tag departs with `reason`."""
        self.reader_failed(now)
        for known in list(self._tracked.values()):
            self._end(known, Trigger.HIDDEN, reason, now)
            known.missed_polls = 0

    # Time.

    def deadline(self) -> float:
        """When `expire` may next have something to do."""
        due = min(map(self._deadline_of, self._tracked.values()), default=inf)
        window = self._reannouncements.window
        return min(due, self._listening.deadline(*window)) if window else due

    def expire(self, now: float) -> None:
        """Closes the windows that have run out. All input up to `now` must have been applied."""
        window = self._reannouncements.window
        if window and self._listening.deadline(*window) <= now:
            self._reannouncements.close_window()
        for known in list(self._tracked.values()):
            if self._deadline_of(known) > now:
                continue
            if known.state is State.VERIFYING:
                self._apply(known, Trigger.GONE, now)
            elif not self._is_only_delayed(known):
                # If the reader cannot be asked, silence without a fault counts as absence.
                is_doubtful = self._policy.can_be_asked or known.had_fault
                trigger = Trigger.HIDDEN if is_doubtful else Trigger.GONE
                self._end(known, trigger, "timeout", now, known.last_seen)
            else:
                if known.ending is Ending.REPORT and not known.was_stored:
                    known.waited_since = None  # no exit followed in the backlog: it is there now
                self._apply(known, Trigger.CONFIRMED, now)

    def _deadline_of(self, known: TrackedTag) -> float:
        policy, state = self._policy, known.state
        if state is State.PRESENT:
            is_repeated = known.ending is Ending.SILENCE
            return self._listening.deadline(known.last_seen, policy.hold) if is_repeated else inf
        if state is State.VERIFYING and not self._is_polled:
            return self._listening.deadline(known.verifying_since, self._time_to_verify(known))
        if state in UNSEEN or known.ending is Ending.POLLS:
            return inf
        wait = policy.hold
        if self._is_only_delayed(known):
            scans = 2 * policy.scan_time if known.ending is Ending.SILENCE else 0.0
            wait = max(min(scans, policy.hold), MIN_BACKLOG_WAIT)
        return self._listening.deadline(known.last_seen, wait)

    def _time_to_verify(self, known: TrackedTag) -> float:
        policy = self._policy
        if known.had_fault:
            return max(policy.hold, 2 * policy.scan_time, MIN_RECOVERY_TIME)
        return 2 * policy.scan_time

    # Transitions.

    def _in(self, *states: State) -> list[TrackedTag]:
        return [known for known in self._tracked.values() if known.state in states]

    def _sight(self, tag: Tag, ending: Ending, now: float, since: float | None) -> TrackedTag:
        known = self._tracked.get(tag.uid)
        if known is None or known.state in UNSEEN:
            self._evict_if_full(now)
            state = known.state if known else State.AWAY
            known = self._tracked[tag.uid] = TrackedTag(tag, state, first_seen=now)
            known.waited_since = since
            self._apply(known, Trigger.SIGHTED, now)
        known.ending, known.last_seen, known.missed_polls, known.had_fault = ending, now, 0, False
        if known.state in PENDING:
            known.sightings += 1
            if since is None:
                known.waited_since = None
                if known.sightings >= self._policy.confirmations:
                    self._apply(known, Trigger.CONFIRMED, now)
            elif known.waited_since is None:
                known.waited_since = min(since, known.first_seen)
        return known

    def _evict_if_full(self, now: float) -> None:
        if len(self._tracked) < MAX_TAGS:
            return
        if len(sighted := self._in(State.PRESENT, *PENDING)) >= MAX_TAGS:
            oldest = min(sighted, key=lambda one: (one.state is State.PRESENT, one.last_seen))
            self._end(oldest, Trigger.GONE, "superseded", now)
        for known in self._in(*UNSEEN)[:-MAX_MISSING]:
            self._apply(known, Trigger.GONE, now)

    def _is_only_delayed(self, known: TrackedTag) -> bool:
        """Whether the tag would have arrived, had its sightings been live."""
        return known.state in PENDING and known.sightings >= self._policy.confirmations

    def _confirm_delayed(self, known: TrackedTag, now: float) -> None:
        if self._is_only_delayed(known):
            self._apply(known, Trigger.CONFIRMED, now)

    def _end(
        self, known: TrackedTag, trigger: Trigger, reason: str, now: float, at: float | None = None
    ) -> None:
        """Ends a presentation as of `at`. A tag that was only seen in a backlog arrives first."""
        self._confirm_delayed(known, now)
        dwell = round(max(0.0, (now if at is None else at) - known.first_seen), 3)
        self._apply(known, trigger, now, Change("departed", known.tag, reason, dwell))

    def _apply(
        self, known: TrackedTag, trigger: Trigger, now: float, departure: Change | None = None
    ) -> None:
        """The only place where a tag changes its state."""
        before, uid = known.state, known.tag.uid
        known.state = TRANSITIONS.get((before, trigger), before)
        if known.state is before:
            return
        if known.state is State.AWAY:
            del self._tracked[uid]
        if known.state is State.PRESENT:
            reason = "resumed" if before is State.RESUMING else None
            if not reason and known.waited_since is None and self.debounce.is_repeated(uid, now):
                reason = "repeated"
            self._publish(Change("arrived", known.tag, reason, waited_since=known.waited_since))
        elif before is State.PRESENT and departure:
            self.debounce.departed(uid, now)
            self._publish(departure)
        if known.state is State.AWAY and before is not State.ARRIVING:
            self._publish(Change("absent", known.tag))
