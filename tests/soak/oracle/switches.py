"""What the relays were told, against the arrivals and the cards that lay on their readers."""

from math import inf

from tests.soak.oracle.tags import DEPARTURE_TIME, LINE_TIME, MAX_LIVE_AGE
from tests.soak.oracle.timeline import RESTARTS, STALL_GRACE, Periods, periods
from tests.soak.oracle.verdict import describe
from tests.soak.record import STALLS
from tests.support.events import time_of

ON_TIME = 2.0
"""A relay gets "on" at most this long after the arrival."""
OFF_TIME = 1.0
"""It gets "off" at most this long after that is due, in undisturbed time."""
RETRY = 2.0
"""The longest pause between two attempts to turn off."""


def judge_switches(record, timelines, verdict):
    for name, switch in record.switches.items():
        _Relay(record, name, timelines[switch.reader], verdict).judge()


class _Relay:
    """One switch's relay."""

    def __init__(self, record, name, line, verdict):
        self._name, self._line, self._verdict = name, line, verdict
        self._switch = switch = record.switches[name]
        self._commands = [one for one in record.commands if one.switch == name]
        granted = {uid for uid, is_allowed in record.listed.items() if is_allowed}
        self._cards = Periods(
            (one.start, one.end)
            for one in record.visits
            if one.reader == switch.reader and one.uid in granted
        )
        reasons = [None] if switch.pulse else [None, "repeated"]
        self._arrivals = [
            one
            for one in (*record.journal, *record.unstored().values())
            if (one["kind"], one.get("reader")) == ("arrived", switch.reader)
            and one["uid"] in granted
            and one["reason"] in reasons
            and one["delay"] is None
        ]
        halts = record.spans_of("start", *RESTARTS, "process stop", *STALLS)
        faults = [one for one in record.spans_of("peer fault") if one.peer == name]
        self._disturbed = periods(halts, after=STALL_GRACE) | periods(faults, after=RETRY)
        if switch.is_in_reader:
            self._disturbed |= line.busy

    def judge(self):
        ends = [one.time for one in self._commands[1:]] + [inf]
        ons = [(one.time, end) for one, end in zip(self._commands, ends, strict=False) if one.on]
        for start, end in ons:
            self._judge_on(start)
            self._judge_off(start, end)
        turned_on = Periods(ons)
        for arrival in self._arrivals:
            self._judge_served(arrival, turned_on)

    def _judge_on(self, time):
        self._verdict.counts[f"{self._name} turned on"] += 1
        # A stalled relay notes a request late. No stall of the daemon excuses one.
        stalls = periods(self._line.of("simulator stall"))
        earlier = [time_of(one) for one in self._arrivals if time_of(one) <= time]
        if stalls.time_outside(max(earlier, default=0.0), time) <= ON_TIME + LINE_TIME:
            return
        # A kill on a full disk loses the arrival. Then it is enough that an allowed card lay there.
        had_card = self._cards.touch(time - ON_TIME - MAX_LIVE_AGE, time)
        is_full = periods(self._line.full_disks).touch(time - ON_TIME, time)
        if not (had_card and is_full and self._line.unrecorded.touch(time, time)):
            self._verdict.find("switched on without cause", time, self._name)

    def _judge_off(self, start, end):
        """The relay was told "on" at `start`, and nothing more until `end`."""
        switch = self._switch
        if switch.pulse:
            excused, limit = self._disturbed, switch.pulse + OFF_TIME
        else:
            excused = self._disturbed | self._line.busy | self._cards
            limit = DEPARTURE_TIME + switch.grace
        if end == inf or any(last - first > limit for first, last in excused.gaps(start, end)):
            self._verdict.find("switch left on", start, self._name)

    def _judge_served(self, arrival, turned_on):
        time = time_of(arrival)
        # The events of a reader that reads each card wait for that, and its faults can delay it.
        excused = self._disturbed | self._line.busy if self._line.reader.reads else self._disturbed
        has_left = not self._switch.pulse and self._cards.time_outside(time, time + OFF_TIME)
        if not (has_left or excused.touch(time, time + ON_TIME)):
            self._verdict.counts["switchings due"] += 1
            if not turned_on.touch(time, time + ON_TIME):
                self._verdict.find("not switched on", time, f"{self._name}: {describe(arrival)}")
