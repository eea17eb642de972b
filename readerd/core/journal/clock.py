"""The journal's own time, in microseconds. It never jumps, and it goes on across restarts."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from readerd.events import Event, TagEvent

SECOND = 1_000_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Unlike CLOCK_MONOTONIC, this one counts while the machine is suspended.
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def microseconds(moment: datetime) -> int:
    """Returns the microseconds since 1970."""
    return (moment - _EPOCH) // timedelta(microseconds=1)


def from_microseconds(count: int) -> datetime:
    """Returns the moment that is this many microseconds after 1970."""
    return _EPOCH + timedelta(microseconds=count)


class Machine:
    """The machine's clocks. Tests replace them."""

    def __init__(self) -> None:
        self.boot = ""
        with suppress(OSError):
            self.boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()

    def uptime(self) -> int:
        """Returns the microseconds since boot."""
        return time.clock_gettime_ns(_STEADY) // 1000

    def wall(self) -> datetime:
        """Returns the wall-clock time."""
        return datetime.now(UTC)


class Entry(NamedTuple):
    """An event and its time on the journal's clock. No two entries have the same `tick`."""

    event: Event
    tick: int


class Mark(NamedTuple):
    """One moment on all the clocks."""

    tick: int
    wall: int
    uptime: int
    boot: str


class Clock:
    """The journal's clock. It continues from the last run's mark, but not before `at_least`."""

    def __init__(self, machine: Machine, saved: Mark, keep: float, at_least: int) -> None:
        self._machine = machine
        uptime = machine.uptime()
        if saved.boot and saved.boot == machine.boot and uptime >= saved.uptime:
            downtime = uptime - saved.uptime
        else:
            # Only the wall clock spans a reboot. It may be wrong, so limit the downtime.
            by_wall = min(microseconds(machine.wall()) - saved.wall, int(keep * SECOND / 2))
            downtime = max(by_wall, uptime if saved.boot else 0)
        self.started = self._last = max(saved.tick + downtime, at_least)
        self._offset = self.started - uptime

    def now(self) -> int:
        """Returns the current time."""
        return self._machine.uptime() + self._offset

    def tick(self) -> int:
        """Returns the current time, made later than every earlier tick."""
        self._last = max(self.now(), self._last + 1)
        return self._last

    def mark(self) -> Mark:
        """Returns a new tick, with the machine's clocks at that moment."""
        machine = self._machine
        return Mark(self.tick(), microseconds(machine.wall()), machine.uptime(), machine.boot)

    def age(self, entry: Entry) -> float:
        """Returns the age in seconds, on the journal's clock.

        For an event from an earlier run, it returns the age on the wall clock if that is larger.
        """
        age = max(0, self.now() - entry.tick) / SECOND
        event = entry.event
        # Use the wall clock too if the arrival waited for its card to be read: its tick is late.
        has_waited = isinstance(event, TagEvent) and (event.data, event.verified) != (None, None)
        if entry.tick > self.started and not has_waited:
            return age
        return max(age, abs((self._machine.wall() - event.time).total_seconds()))
