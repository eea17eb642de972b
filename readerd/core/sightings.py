"""Joins a driver to presence: supplies the clock and the timer, and publishes the events."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from time import monotonic

from readerd.core.journal import Journal
from readerd.core.presence import Change, Presence
from readerd.core.timers import alarms
from readerd.drivers.settings import ReaderSettings
from readerd.events import Tag, TagEvent, TagKind
from readerd.links.base import Counters
from readerd.links.stream import Again
from readerd.log import get_logger

MAX_EARLY_SIGHTINGS = 256


class Sightings:
    """The `Host` of one reader's driver."""

    def __init__(
        self, name: str, settings: ReaderSettings, one_at_a_time: bool, journal: Journal
    ) -> None:
        self.counters = Counters()
        self.log = get_logger(reader=name)
        self.arrivals = 0
        self.presence = Presence(
            self._on_change,
            hold=settings.hold,
            confirmations=settings.confirmations,
            one_at_a_time=one_at_a_time,
        )
        for uid, reason in journal.interrupted(name).items():
            self.presence.inherit(uid, reason)
        self._name = name
        self._journal = journal
        self._loop = asyncio.get_running_loop()
        self._online = False
        # What the reader reports during set-up waits, so that `online` comes first.
        self._early: deque[Callable[[], object]] = deque(maxlen=MAX_EARLY_SIGHTINGS)
        self._alarms = alarms()
        self._slot: int | None = None
        self._settling: asyncio.TimerHandle | None = None

    @property
    def tags(self) -> list[Tag]:
        return self.presence.tags

    def seen(self, tag: Tag) -> Again | None:
        if not self._online:
            self._early.append(partial(self.presence.seen, tag, monotonic()))
            return None
        arrivals = self.arrivals
        known = self.presence.seen(tag, monotonic())
        if self._slot is None:
            self._arm()
        if known.confirmed and arrivals == self.arrivals:
            self._repeated(tag)
        journal, ending = self._journal, known.ending

        def again(now: float) -> bool:
            if not known.confirmed or known.ending is not ending:
                return False
            known.last_seen = now
            if journal.wants_present:
                self._repeated(tag)
            return True

        return again

    def announced(self, tag: Tag) -> None:
        self._apply(partial(self.presence.announced, tag))

    def left(self, uid: str) -> None:
        self._apply(partial(self.presence.left, uid))

    def glimpsed(self, tag: Tag) -> None:
        self._apply(partial(self.presence.glimpsed, tag))

    def polled(self, tags: Iterable[Tag]) -> None:
        found, before = list(tags), {tag.uid for tag in self.tags}
        self._apply(partial(self.presence.polled, found))
        for tag in found:
            if tag.uid in before:
                self._repeated(tag)

    def checked(self, uids: Iterable[str]) -> None:
        self._apply(partial(self.presence.checked, list(uids)))

    def provoke(self, seconds: float) -> None:
        self._apply(partial(self.presence.provoke, seconds))

    def go_online(self) -> None:
        self._online = True
        self.presence.back(monotonic())
        while self._early:
            self._early.popleft()()
        self._arm()
        self._settle_later()

    def go_offline(self, reason: str) -> None:
        """`reason` is that of the departures."""
        self._online = False
        self._early.clear()
        self.presence.lose(reason, monotonic())
        self._arm()
        if self._settling:
            self._settling.cancel()
        self._settling = None

    def pause(self) -> None:
        if self._settling:
            self._settling.cancel()
        self.presence.pause(monotonic())

    def resume(self, found: str | None) -> None:
        self.presence.resume(monotonic(), found)
        self._arm()
        if self._settling:
            self._settle_later()

    def _settle_later(self) -> None:
        """Until then, the journal keeps the tags that may yet resume."""
        if self._settling:
            self._settling.cancel()
        self._settling = self._loop.call_later(self.presence.resume_window + 1, self._settle)

    def _settle(self) -> None:
        self._settling = None
        self._journal.settled(self._name)

    def _apply(self, sighting: Callable[[float], None]) -> None:
        if self._online:
            sighting(monotonic())
            self._arm()
        else:
            self._early.append(partial(sighting, monotonic()))

    def _arm(self) -> None:
        # A repeat only moves `last_seen`. The alarm finds that out when it rings.
        if self._slot is not None:
            self._alarms.clear(self._slot, self._ring)
        due = self.presence.deadline()
        self._slot = None if due == inf else self._alarms.set(due, self._ring)

    def _ring(self, now: float) -> None:
        due = self.presence.deadline()
        if due <= now:
            self.presence.expire(now)
            due = self.presence.deadline()
        self._slot = None if due == inf else self._alarms.set(due, self._ring)

    def _on_change(self, change: Change) -> None:
        self.arrivals += change.kind == "arrived"
        self._journal.record(self._event(change.kind, change.tag, change.reason, change.dwell))

    def _repeated(self, tag: Tag) -> None:
        if self._journal.wants_present_of(self._name):
            self._journal.offer(self._event("present", tag))

    def _event(
        self, kind: TagKind, tag: Tag, reason: str | None = None, dwell: float | None = None
    ) -> TagEvent:
        return TagEvent(
            **self._journal.stamp(),
            kind=kind,
            reader=self._name,
            uid=tag.uid,
            uid_kind=tag.uid_kind,
            technology=tag.technology,
            product=tag.product,
            details=dict(tag.details),
            reason=reason,
            dwell=dwell,
        )
