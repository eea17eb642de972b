"""When each reader, and the daemon with it, is known to have been up."""

from math import inf

from tests.soak.record import STALLS
from tests.support.events import time_of

RECOVERY = 12.0
"""After an outage a reader counts as up from `online` or an arrival without `delay`, or at the
latest this long after: five seconds until a quiet reader is probed, three until the next attempt,
and a set-up."""
GRACE = 2.5
"""A request that was lost in a fault may still time out this long after the fault."""
UNCOMMITTED = 1.0
"""The events of a killed daemon's last moments may be neither stored nor seen."""
READ_WAIT = 3.0
"""With `read`, a reader's events wait this long at most, and a kill loses them meanwhile."""
STORE_RETRY = 2.0
STALL_GRACE = 1.0

RESTARTS = ("kill", "stop")
_LINE_FAULTS = ("unplug", "cut line", "converter stall", "late replies", "long noise")
_OUTAGES = ("start", *RESTARTS, "reload", "power cut", *_LINE_FAULTS)
_NOISES = ("noise", "lost reply")


class Periods:
    """A union of stretches of time."""

    def __init__(self, stretches=()):
        self.stretches = []
        for start, end in sorted(stretches):
            if self.stretches and start <= self.stretches[-1][1]:
                self.stretches[-1] = (self.stretches[-1][0], max(end, self.stretches[-1][1]))
            else:
                self.stretches.append((start, end))

    def __or__(self, other):
        return Periods(self.stretches + other.stretches)

    def touch(self, start, end):
        return any(first <= end and start <= last for first, last in self.stretches)

    def gaps(self, start, end):
        """The stretches from `start` to `end` that lie outside."""
        for first, last in self.stretches:
            if last > start and first < end:
                if first > start:
                    yield start, first
                start = last
        if start < end:
            yield start, end

    def time_outside(self, start, end):
        return sum(last - first for first, last in self.gaps(start, end))


def periods(spans, before=0.0, after=0.0):
    return Periods((span.start - before, span.end + after) for span in spans)


def unrecorded_periods(record):
    """The stretches whose events a kill or a stop may have kept from being stored."""
    lost = [time_of(event) for event in record.unstored().values()]
    stretches, born = [], record.start
    for death in sorted(record.spans_of(*RESTARTS), key=lambda span: span.start):
        start = death.start
        for full in sorted(record.spans_of("full disk"), key=lambda span: -span.start):
            if full.start < death.end and start < full.end + STORE_RETRY:
                start = min(start, full.start)
        start = min([start, *(time for time in lost if born < time < death.start)])
        if death.kind == "kill" or start < death.start:
            stretches.append((start - UNCOMMITTED, death.end))
        born = death.start
    return Periods(stretches)


class Timeline:
    """One reader's faults. `down` excuses an early departure, and `busy` only a late event."""

    def __init__(self, record, name, unrecorded):
        self.reader = reader = record.readers[name]
        self.spans = [span for span in record.spans if name in span.readers]
        self.events = [event for event in record.journal if event.get("reader") == name]
        self.onlines = [time_of(event) for event in self.events if event["kind"] == "online"]
        self.unrecorded = unrecorded
        if reader.reads:
            # This excuses a lost event, and not a false one, so it is no part of `faults`.
            self.unrecorded |= periods(record.spans_of("kill"), before=READ_WAIT)
        self.full_disks = record.spans_of("full disk")
        self.stalls = periods(self.of(*STALLS), after=STALL_GRACE)
        self.noises = periods(self.of(*_NOISES), after=GRACE)
        self._activity = [
            (time_of(event), event["kind"])
            for event in self.events
            if event["kind"] in ("online", "arrived") and event.get("delay") is None
        ]
        outages = Periods((span.start, self._up_again(span.end)) for span in self.of(*_OUTAGES))
        self.faults = outages | self.stalls | unrecorded
        # Once it is offline, for a fault or a stall, a reader needs time to come back.
        offline = [time_of(event) for event in self.events if event["kind"] == "offline"]
        self.down = self.faults | Periods(
            (time, self._up_again(time)) for time in offline if self.may_go_offline(time)
        )
        neighbours = {other for other, own in record.readers.items() if own.link == reader.link} - {
            name
        }
        # On a bus, each request to a dead neighbour holds up the line.
        dead = [span for span in record.spans_of("power cut") if neighbours & set(span.readers)]
        delays = periods(dead, after=GRACE) | periods(self.of("transaction"), after=0.1)
        stops = periods(self.of("process stop"), after=STALL_GRACE)
        self.busy = self.down | self.unrecorded | self.noises | delays | stops

    def of(self, *kinds):
        return [span for span in self.spans if span.kind in kinds]

    def may_go_offline(self, time):
        return self.faults.touch(time, time) or self.stalls.touch(time - GRACE, time)

    def deadlines(self, start, end, margin):
        """The moments by which the daemon has had `margin` undisturbed seconds in a row."""
        for first, last in self.busy.gaps(start, end):
            # A report that is sent only once is lost if the line is bad just then. Each set-up
            # makes the reader send it again.
            sent = max([start, *(time + 0.001 for time in self.onlines if time <= first)])
            if self.reader.announces and (self.down | self.noises).touch(sent, max(sent, first)):
                continue
            if last - first >= margin:
                yield first + margin

    def _up_again(self, end):
        signs = (sign for sign in self._activity if sign[0] > end)
        time, kind = next(signs, (inf, None))
        return min(time if kind == "online" else max(time, end + GRACE), end + RECOVERY)


def timelines(record):
    unrecorded = unrecorded_periods(record)
    return {name: Timeline(record, name, unrecorded) for name in record.readers}
