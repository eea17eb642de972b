"""Joins a driver to the presence rules: supplies the time, dates reads, and publishes events."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from math import ceil, inf
from time import monotonic
from typing import Any, NamedTuple

from readerd.core.journal import Journal
from readerd.core.presence.listening_time import ListeningTime
from readerd.core.presence.rules import Change, Policy, Presence
from readerd.core.presence.states import State
from readerd.events import ReaderEvent, ReaderKind, Tag, TagEvent, TagKind
from readerd.links.base import Counters
from readerd.links.liveness import NEVER, Liveness
from readerd.links.stream import Again
from readerd.log import get_logger
from readerd.timers import MAX_LIVE_AGE, timers

MAX_QUEUED = 1024
UNKNOWN_DELAY = 86400.0
# A reader completes a scan within this many seconds after a pause, however long `hold` is.
_LONGEST_SCAN = 0.9
# A report that waited for the end of set-up may also have waited this long behind its replies.
_LINE_TIME = 0.5

Publish = Callable[[TagEvent | ReaderEvent], None]
"""Takes a reader's events, in order."""


class _Report(NamedTuple):
    """One queued call from the driver. `apply` takes the current time and `waited_since`."""

    apply: Callable[[float, float | None], object]
    kind: str
    uid: str | None
    earliest_time: float


class PresenceHost:
    """The `Host` of one reader's driver. The supervisor says how the reader is doing."""

    _presence: Presence
    _listening: ListeningTime

    def __init__(
        self, name: str, journal: Journal, publish: Publish, request_check: Callable[[], None]
    ) -> None:
        self.counters = Counters()
        self.log = get_logger(reader=name)
        self.arrivals = 0
        self._name = name
        self._journal = journal
        self._publish = publish
        self._request_check = request_check
        self._timers = timers()
        self._slot: int | None = None
        self._liveness = Liveness()
        self._live_before = NEVER
        self._noise_at = NEVER
        self._last_poll_at = monotonic()
        self._stated_since: float | None = None
        self._online = False
        self.is_tampered = False
        # Reports wait here during set-up, so that `online` comes first, and within a burst.
        self._queue: deque[_Report] = deque(maxlen=MAX_QUEUED)

    def configure(self, policy: Policy) -> None:
        """Sets up the rules, which depend on the driver, and takes over the last run's tags."""
        self._policy = policy
        self._listening = ListeningTime(self._timers.stalls, min(policy.hold, _LONGEST_SCAN))
        self._presence = Presence(self._on_change, policy, self._listening)
        for uid, reason in self._journal.interrupted(self._name).items():
            self._presence.inherit(uid, reason)

    async def restore_debounce(self) -> None:
        """Reads the recent departures from the journal, so that `debounce` outlasts a restart."""
        if seconds := self._policy.debounce:
            for uid, age in (await self._journal.recent_departures(self._name, seconds)).items():
                self._presence.debounce.departed(uid, monotonic() - age)

    # For the driver. `Host` says what each does.

    @property
    def tags(self) -> list[Tag]:
        # Include tags that are about to arrive from a backlog, so that the driver checks them too.
        return self._presence.tags + self._presence.delayed_tags

    @property
    def delay(self) -> float:
        since = self._earliest_time()
        return 0.0 if since is None else self._timers.age(since)

    @contextmanager
    def delayed(self, seconds: float) -> Iterator[None]:
        self._stated_since = monotonic() - seconds
        try:
            yield
        finally:
            self._stated_since = None
            if seconds > MAX_LIVE_AGE:
                self._presence.distrust_pending()

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume(None)

    def seen(self, tag: Tag) -> Again | None:
        if self._must_queue() or self._waited_since() is not None:
            self._report(partial(self._presence.seen, tag), "seen", tag.uid)
            return None
        arrivals = self.arrivals
        known = self._presence.seen(tag, monotonic())
        if self._slot is None or arrivals != self.arrivals:
            self._arm()
        if known.state is not State.PRESENT:
            return None
        if arrivals == self.arrivals:
            self._repeated(tag)
        journal, ending, present = self._journal, known.ending, State.PRESENT

        def again(now: float) -> bool:
            if known.state is not present or known.ending is not ending:
                return False
            # Do not reset the timer: when it fires, it sees the new `last_seen`.
            known.last_seen = now
            if journal.wants_present:
                self._repeated(tag)
            return True

        return again

    def announced(self, tag: Tag) -> None:
        self._report(partial(self._presence.announced, tag), "announced", tag.uid)

    def left(self, uid: str) -> None:
        self._report(lambda now, _: self._presence.left(uid, now), "left", uid)

    def glimpsed(self, tag: Tag) -> None:
        self._report(partial(self._presence.glimpsed, tag), "glimpsed", tag.uid)

    def polled(self, tags: Iterable[Tag]) -> None:
        found, before = list(tags), {tag.uid for tag in self.present}
        # A round can have several requests, so a stall anywhere in it makes its result old.
        stall = self._timers.long_stall_since(self._last_poll_at)
        self._last_poll_at = monotonic()
        self._report(partial(self._presence.polled, found), "polled", since=stall)
        for tag in found:
            if tag.uid in before:
                self._repeated(tag)

    def checked(self, uids: Iterable[str]) -> None:
        found = set(uids)
        self._report(lambda now, _: self._presence.checked(found, now), "checked")

    def tamper(self, is_open: bool) -> None:
        self._report(lambda *_: self._on_tamper(is_open), "tamper")

    def provoke(self, seconds: float) -> None:
        self._report(lambda now, _: self._presence.provoke(seconds, now), "provoke")

    # For the supervisor.

    @property
    def present(self) -> list[Tag]:
        """The tags that have arrived and not departed."""
        return self._presence.tags

    @property
    def stray_departures(self) -> int:
        """Departures that the reader reported for tags that were not present."""
        return self._presence.stray_departures

    @property
    def needs_check(self) -> bool:
        """Whether a tag has fallen silent, so that the reader must be shown to work."""
        return self._presence.needs_check

    def attach(self, liveness: Liveness) -> None:
        """The reader has a new link."""
        self._live_before = max(self._live_before, self._liveness.live_at)
        self._liveness, self._last_poll_at = liveness, monotonic()

    def go_online(self) -> None:
        """Applies what the reader reported during set-up."""
        self._online = True
        self._flush(max_age=MAX_LIVE_AGE - _LINE_TIME)
        self._presence.distrust_pending()

    def go_offline(self, reason: str) -> None:
        """Every present tag departs with `reason`."""
        self._flush()
        self._online = False
        self._presence.reader_lost(reason, monotonic())
        self._arm()

    def stop(self) -> None:
        """Records the tags that a converter had stored, if the reader never came online."""
        self.go_online()
        self.go_offline("shutdown")

    def reader_works(self, seconds: float) -> None:
        """A set-up or a check has shown that the reader is reporting, and has been for so long."""
        self._note_noise()
        self._presence.reader_works(monotonic() - seconds)
        self._arm()

    def reader_failed(self) -> None:
        """The reader has left a request unanswered."""
        self._presence.reader_failed(monotonic())

    def pause(self) -> None:
        """The reader does not report until `resume`."""
        self._listening.pause(monotonic())

    def resume(self, found: str | None) -> None:
        """`found` is the uid of a card that was on the reader meanwhile."""
        self._listening.resume(monotonic())
        if found is not None:
            self._presence.found(found, monotonic())
        self._arm()

    # The age of a read.

    def _waited_since(self) -> float | None:
        return self._unless_recent(self._earliest_time())

    def _earliest_time(self) -> float | None:
        if self._stated_since is not None:
            return self._stated_since
        since = self._liveness.waited_since()
        # A new link has not been live yet. Its input is no older than the previous link's last.
        return self._live_before if since == NEVER else since

    def _unless_recent(self, since: float | None, max_age: float = MAX_LIVE_AGE) -> float | None:
        return since if since is not None and self._timers.age(since) > max_age else None

    def _must_queue(self) -> bool:
        return not self._online or bool(self._queue) or self._liveness.burst_since is not None

    def _report(
        self,
        apply: Callable[[float, float | None], object],
        kind: str,
        uid: str | None = None,
        since: float | None = None,
    ) -> None:
        now = monotonic()
        since = min(one for one in (now, since, self._earliest_time()) if one is not None)
        if not self._must_queue():
            apply(now, self._unless_recent(since))
            self._arm()
            return
        burst_since = self._liveness.burst_since
        if self._online and burst_since is not None and not self._queue:
            # End the burst after the link has delivered the other frames of this read.
            asyncio.get_running_loop().call_soon(self._end_burst, burst_since)
        self._queue.append(_Report(apply, kind, uid, since))

    def _end_burst(self, since: float) -> None:
        """Applies frames that were read together. If they report a tag twice, they have waited."""
        # Count entries apart from the rest: a live entry can come together with the first repeat.
        entries = [one.uid for one in self._queue if one.kind == "announced"]
        others = [one.uid for one in self._queue if one.uid and one.kind != "announced"]
        exits = {one.uid for one in self._queue if one.kind == "left"}
        has_doubles = any(len(set(uids)) < len(uids) for uids in (entries, others))
        if has_doubles or exits.intersection(entries):
            self._liveness.expect_backlog(monotonic() + self._liveness.drain_time, since)
            self._flush(since)
        else:
            self._flush()

    def _flush(self, burst_since: float = inf, max_age: float = MAX_LIVE_AGE) -> None:
        while self._online and self._queue:
            report = self._queue.popleft()
            since = self._unless_recent(min(report.earliest_time, burst_since), max_age)
            report.apply(monotonic(), since)
        self._arm()

    # Time.

    def _arm(self) -> None:
        if self._slot is not None:
            self._timers.cancel(self._slot, self._on_timer)
        due = self._presence.deadline()
        self._slot = None if due == inf else self._timers.call_at(due, self._on_timer)
        if self._online and self._presence.needs_check:
            self._request_check()

    def _on_timer(self, now: float) -> None:
        self._slot = None
        due = self._presence.deadline()
        if now < due < inf:
            # A resting tag has been repeated since. This is the usual case, so it is kept short.
            self._slot = self._timers.call_at(due, self._on_timer)
            return
        try:
            self._note_noise()
            self._presence.expire(now)
        finally:
            self._arm()

    def _note_noise(self) -> None:
        if self._liveness.noise_at > self._noise_at:
            self._noise_at = self._liveness.noise_at
            self._presence.noise(self._noise_at)

    # Events.

    def _on_change(self, change: Change) -> None:
        if change.kind == "absent":
            self._journal.settled(self._name, keep=self._presence.unconfirmed)
            return
        self.arrivals += change.kind == "arrived"
        delay = None
        if change.waited_since == NEVER:
            delay = UNKNOWN_DELAY
        elif change.waited_since is not None:
            delay = ceil(self._timers.age(change.waited_since) * 1000 + 1) / 1000
        self._publish(
            self._event(
                change.kind, change.tag, reason=change.reason, dwell=change.dwell, delay=delay
            )
        )

    def _on_tamper(self, is_open: bool) -> None:
        if is_open != self.is_tampered:
            self.is_tampered = is_open
            kind: ReaderKind = "tampered" if is_open else "intact"
            self._publish(ReaderEvent(**self._journal.stamp(), kind=kind, reader=self._name))

    def _repeated(self, tag: Tag) -> None:
        if self._journal.wants_present_of(self._name):
            self._publish(self._event("present", tag))

    def _event(self, kind: TagKind, tag: Tag, **fields: Any) -> TagEvent:
        return TagEvent(
            **self._journal.stamp(),
            kind=kind,
            reader=self._name,
            uid=tag.uid,
            uid_kind=tag.uid_kind,
            technology=tag.technology,
            product=tag.product,
            details=dict(tag.details),
            **fields,
        )
