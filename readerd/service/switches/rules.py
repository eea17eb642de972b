"""Whether one switch is wanted on. No I/O and no clock: every call says what time it is."""

from collections.abc import Collection
from dataclasses import dataclass
from math import inf

from readerd.events import TagEvent

ON_TIMEOUT = 2.0
"""No "on" is sent later than this after the arrival or the command that asked for it."""


@dataclass(frozen=True, eq=False)
class Request:
    """One demand to send "on"."""

    origin: str
    """`tag`, or where a remote command came from."""
    deadline: float


class SwitchRules:
    """The wanted state of a switch. `pulse` is None for one that is on while a tag is present.

    The switch is wanted on from a request until `off_at`. Only a request sends "on", so whatever
    merely moves `off_at` can keep a relay on, but cannot turn it on.
    """

    def __init__(self, pulse: float | None, grace: float) -> None:
        self.requests: list[Request] = []
        """The requests that wait for the relay, oldest first."""
        self.off_at: float | None = None
        """When it is to go off: infinity if that is not known yet, None if it is wanted off."""
        self.off_reason = "start"
        """Why it was last wanted off."""
        self._pulse = pulse
        self._grace = grace
        self._resting: set[str] = set()

    @property
    def wanted(self) -> bool:
        """Whether the switch is wanted on."""
        return self.off_at is not None

    def follow(self, event: TagEvent, now: float, age: float = 0.0) -> None:
        """Applies an event of the switch's reader, which is `age` seconds old."""
        self.expire(now)
        is_live = event.delay is None and age < ON_TIMEOUT
        if event.kind == "departed":
            self.keep_only(self._resting - {event.uid}, now - age)
        elif event.kind == "arrived" and event.access == "granted" and is_live:
            self._arrive(event, now - age)
        self.expire(now)

    def request(self, origin: str, at: float) -> Request:
        """Asks for "on". A pulse that is running starts again."""
        self.requests.append(request := Request(origin, at + ON_TIMEOUT))
        self.off_at = inf
        return request

    def keep_only(self, uids: Collection[str], at: float) -> None:
        """All other tags have left the reader. After the last one, the grace begins."""
        if self._resting:
            self._resting.intersection_update(uids)
            if not self._resting:
                self.off_at = at + self._grace

    def confirmed(self, served: Collection[Request], now: float) -> None:
        """The relay has confirmed the "on" that was sent for these requests."""
        self.requests = [request for request in self.requests if request not in served]
        if self._pulse is not None and self.wanted and not self.requests:
            self.off_at = now + self._pulse

    def expire(self, now: float) -> None:
        """Gives up overdue requests, and ends a pulse or a grace that is over."""
        waiting = [request for request in self.requests if now < request.deadline]
        if self.requests and not waiting:
            # The relay may have got an "on" whose reply was lost.
            self.turn_off("failed")
        self.requests = waiting
        if self.off_at is not None and now >= self.off_at:
            self.turn_off("departed" if self._pulse is None else "elapsed")

    def turn_off(self, reason: str) -> None:
        """Wants the switch off. A tag that still rests must be presented again."""
        self.requests, self.off_at, self.off_reason = [], None, reason
        self._resting.clear()

    def _arrive(self, event: TagEvent, at: float) -> None:
        if self._pulse is not None:
            if event.fresh:
                self.request("tag", at)
        elif self.wanted:
            self._resting.add(event.uid)
            self.off_at = inf
        elif event.reason in (None, "repeated"):
            self._resting.add(event.uid)
            self.request("tag", at)
