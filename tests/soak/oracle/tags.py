"""The journal's arrivals and departures, against the cards that lay on the readers."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf

from tests.soak.oracle.timeline import Periods, forgotten, periods
from tests.soak.oracle.verdict import name_of
from tests.soak.record import Event, life_of, time_of

NOTICE = 1.0
"""A card that lies this long on an undisturbed reader must have arrived."""
LINGER = 2.0
"""One that has been away this long must have departed."""
ECHO = 1.0
"""An arrival may follow its card's removal by this much, not counting what delays bytes."""
SET_UP = 1.2
"""A card that a reader reports while it is being set up arrives only afterwards."""

_CAUSES = {"restart": ("kill", "stop"), "shutdown": ("stop", "reload")}
_CUT_SHORT = ("reader_lost", *_CAUSES)


@dataclass
class Presentation:
    arrival: Event | None
    """None if it was lost on a full disk."""
    start: float
    departure: Event | None = None
    end: float = inf


def judge_tags(record, timelines, verdict):
    visits = defaultdict(list)
    for visit in record.visits:
        visits[visit.reader, visit.uid].append(visit)
    losses = _losses(record)
    presentations = _pair(record.journal, visits, losses, verdict)
    for key in sorted(visits.keys() | presentations.keys()):
        tag = _Tag(record, key[0], timelines[key[0]], visits[key], presentations[key], verdict)
        tag.judge(losses)
    for event in record.unstored().values():
        if event["kind"] == "arrived":
            name, own = event["reader"], visits[event["reader"], event["uid"]]
            _Tag(record, name, timelines[name], own, [], verdict).judge_truth(event)
    for line in timelines.values():
        for event in line.events:
            if event["kind"] == "offline" and not line.may_go_offline(time_of(event)):
                verdict.find("needless outage", time_of(event), name_of(event))


def _losses(record):
    """For each life that begins with an `unstored` gap, the stretch that the gap stands for."""
    return {
        life_of(gap): (start, time_of(gap))
        for gap in record.journal
        if gap["kind"] == "unstored"
        for start, end in forgotten(record).stretches
        if start <= time_of(gap) <= end
    }


def _may_follow_lost_arrival(event, visits, losses):
    start, end = losses.get(life_of(event), (inf, -inf))
    return any(visit.start < end and start < visit.end for visit in visits)


def _pair(journal, visits, losses, verdict):
    presentations = defaultdict(list)
    for event in journal:
        if event["type"] != "tag":
            continue
        key, time = (event["reader"], event["uid"]), time_of(event)
        own = presentations[key]
        is_open = bool(own) and own[-1].departure is None
        if event["kind"] == "arrived":
            if is_open:
                verdict.find("missing departure", time, f"before {name_of(event)}")
                own[-1].end = time
            own.append(Presentation(event, time))
        elif is_open:
            own[-1].departure, own[-1].end = event, time
        elif (
            event["reason"] == "restart"
            and _may_follow_lost_arrival(event, visits[key], losses)
            and not (own and life_of(own[-1].departure) == life_of(event))
        ):
            own.append(Presentation(None, time, event, time))
        else:
            verdict.find("doubled departure", time, name_of(event))
    for own in presentations.values():
        if own and own[-1].departure is None:
            verdict.find("missing departure", own[-1].start, f"after {name_of(own[-1].arrival)}")
    return presentations


class _Tag:
    """One card on one reader."""

    def __init__(self, record, name, line, visits, presentations, verdict):
        self._reader = record.readers[name]
        self._end = record.end
        self._line = line
        self._visits = visits
        self._presentations = presentations
        self._verdict = verdict

    def judge(self, losses):
        next_starts = [visit.start for visit in self._visits[1:]] + [self._end]
        for visit, next_start in zip(self._visits, next_starts, strict=False):
            self._judge_noticed(visit)
            self._judge_gone(visit, next_start)
        for before, one in zip([None, *self._presentations], self._presentations, strict=False):
            if one.arrival:
                self.judge_truth(one.arrival)
                self._judge_resuming(before, one, losses)
            if one.departure:
                self._judge_departure(one)

    def judge_truth(self, arrival):
        time, line = time_of(arrival), self._line
        visit = self._visit_before(time)
        held_up = periods(line.of("stall", "late replies", "transaction"))
        held_up |= Periods((online - SET_UP, online) for online in line.onlines)
        # A reader that failed to answer is set up again, also if it never counted as offline.
        mended = line.of("power cut", "late replies", "long noise", "lost reply")
        held_up |= Periods((span.end, span.end + SET_UP) for span in mended)
        if visit is None or held_up.time_outside(visit.end, time) > ECHO:
            self._verdict.find("phantom tag", time, name_of(arrival))

    def _visit_before(self, time):
        return next((visit for visit in reversed(self._visits) if visit.start <= time), None)

    def _deadlines(self, start, end, margin):
        """The moments by which the daemon has had `margin` seconds in a row to see the truth."""
        line = self._line
        for first, last in line.busy.gaps(start, end):
            # A reader that says a thing once has not said it if the line was bad just then.
            # It has another chance at each set-up.
            said = max([start, *(time + 0.001 for time in line.onlines if time <= first)])
            if self._reader.announces and (line.down | line.noises).touch(said, max(said, first)):
                continue
            if last - first >= margin:
                yield first + margin

    def _present_at(self, time):
        return next((one for one in self._presentations if one.start <= time < one.end), None)

    def _judge_noticed(self, visit):
        deadlines = list(self._deadlines(visit.start, visit.end, NOTICE))
        self._verdict.counts[f"{self._reader.family} visits owed"] += bool(deadlines)
        for time in deadlines:
            if not self._present_at(time):
                self._verdict.find("missed tag", time, f"{visit.uid} on {visit.reader}")
                return

    def _judge_gone(self, visit, next_start):
        for time in self._deadlines(visit.end, next_start, LINGER):
            self._verdict.counts["departures owed"] += 1
            if one := self._present_at(time):
                self._verdict.find("lingering tag", time, name_of(one.arrival))
            return

    def _judge_departure(self, one):
        line, time, reason = self._line, one.end, one.departure["reason"]
        if reason in _CAUSES:
            # On a full disk a stop can store no departure, and one death can follow another.
            is_excused = periods(line.of(*_CAUSES[reason]), after=1.0).touch(time, time)
        elif reason == "reader_lost":
            is_excused = line.may_go_offline(time)
        else:
            is_excused = self._had_left(one) or line.down.touch(time, time)
        if not is_excused:
            self._verdict.find("false departure", time, name_of(one.departure))

    def _had_left(self, one):
        visit, line = self._visit_before(one.end), self._line
        if visit is None or visit.end <= one.end:
            return True
        # It is back already, and this departure is that of its last visit.
        is_from_set_up = any(0 <= one.end - online < 0.05 for online in line.onlines)
        is_earlier = one.start < visit.start or (is_from_set_up and visit is not self._visits[0])
        return is_earlier and line.busy.time_outside(visit.start, one.end) < LINGER

    def _judge_resuming(self, before, one, losses):
        line, verdict = self._line, self._verdict
        was_cut_short = before and before.departure and before.departure["reason"] in _CUT_SHORT
        if one.arrival["reason"] == "resumed":
            verdict.counts["arrivals resumed"] += 1
            if not (was_cut_short or _may_follow_lost_arrival(one.arrival, self._visits, losses)):
                verdict.find("wrongly resumed", one.start, name_of(one.arrival))
            return
        visit = self._visit_before(one.start)
        if not before or not visit or visit.start > before.start:
            return
        # The card has not moved, and yet here is a fresh arrival.
        if was_cut_short and not self._was_slow_to_show(before.end, one.start):
            verdict.find("door opened twice", one.start, name_of(one.arrival))
        elif not line.unrecorded.touch(before.end, one.start):
            verdict.counts["fresh arrivals of a resting card, after a fault hid it"] += 1

    def _was_slow_to_show(self, start, end):
        """Whether a fault hid the card once the reader was back."""
        line = self._line
        back = next((time for time in line.onlines if start < time <= end), end)
        hidden = periods(line.of("power cut", "late replies", "long noise", "stall"))
        if self._reader.announces:
            hidden |= line.noises
        return hidden.touch(back, end)
