"""The journal's arrivals and departures, against the cards that lay on the readers."""

from collections import defaultdict
from dataclasses import dataclass
from math import inf

from tests.soak.oracle.timeline import periods, unrecorded_periods
from tests.soak.oracle.verdict import describe
from tests.soak.record import Event, process_of
from tests.support.events import is_fresh, time_of

ARRIVAL_TIME = 1.0
"""A card that lies this long on an undisturbed reader must have arrived."""
DEPARTURE_TIME = 2.0
"""One that has been away this long must have departed."""
MAX_LIVE_AGE = 1.0
"""An arrival without `delay` is of a card that was on the reader at most this long before."""
LINE_TIME = 0.25
"""How long after its card's removal a report may still leave a simulator, at the line's speed."""
SHORTEST_TAP = 0.5
"""An undisturbed tap this long must give a fresh arrival."""
AWAY_TIME = 1.2
"""A card that was away for this long, undisturbed, is presented anew when it comes back."""

_CAUSES = {"restart": ("kill", "stop"), "shutdown": ("stop", "reload")}


@dataclass
class Presentation:
    """An arrival in the journal, with its departure."""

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
        tag = _Tag(record, timelines[key[0]], visits[key], presentations[key], verdict)
        tag.judge(losses)
    for event in record.unstored().values():
        if event["kind"] == "arrived":
            name, own = event["reader"], visits[event["reader"], event["uid"]]
            _Tag(record, timelines[name], own, [], verdict).judge_age(event)
    for line in timelines.values():
        for event in line.events:
            if event["kind"] == "offline" and not line.may_go_offline(time_of(event)):
                verdict.find("needless outage", time_of(event), describe(event))


def _losses(record):
    """For each process that begins with an `unstored` gap, the stretch that the gap stands for."""
    return {
        process_of(gap): (start, time_of(gap))
        for gap in record.journal
        if gap["kind"] == "unstored"
        for start, end in unrecorded_periods(record).stretches
        if start <= time_of(gap) <= end
    }


def _may_follow_lost_arrival(event, visits, losses):
    start, end = losses.get(process_of(event), (inf, -inf))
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
                verdict.find("missing departure", time, f"before {describe(event)}")
                own[-1].end = time
            own.append(Presentation(event, time))
        elif is_open:
            own[-1].departure, own[-1].end = event, time
        elif (
            event["reason"] == "restart"
            and _may_follow_lost_arrival(event, visits[key], losses)
            and not (own and process_of(own[-1].departure) == process_of(event))
        ):
            own.append(Presentation(None, time, event, time))
        else:
            verdict.find("doubled departure", time, describe(event))
    for own in presentations.values():
        if own and own[-1].departure is None:
            verdict.find("missing departure", own[-1].start, f"after {describe(own[-1].arrival)}")
    return presentations


class _Tag:
    """One card on one reader."""

    def __init__(self, record, line, visits, presentations, verdict):
        self._reader = line.reader
        self._end = record.end
        self._line = line
        self._visits = visits
        self._presentations = presentations
        self._verdict = verdict

    def judge(self, losses):
        next_starts = [visit.start for visit in self._visits[1:]] + [self._end]
        for visit, next_start in zip(self._visits, next_starts, strict=False):
            if self._reader.reports_once:
                self._judge_reported(visit)
            else:
                self._judge_arrived(visit)
            self._judge_fresh(visit)
            self._judge_departed(visit, next_start)
        unclaimed = list(self._visits)
        for before, one in zip([None, *self._presentations], self._presentations, strict=False):
            if one.arrival and (visits := self.judge_age(one.arrival)):
                self._judge_reason(before, one, self._claim(one, visits, unclaimed), losses)
            if one.departure:
                self._judge_departure(one)

    def judge_age(self, arrival):
        """Returns the visits that the arrival can be a read of, given its `delay`."""
        time, delay = time_of(arrival), arrival.get("delay")
        self._verdict.counts["arrivals with delay"] += delay is not None
        limit = MAX_LIVE_AGE if delay is None else delay + LINE_TIME
        earlier = [visit for visit in self._visits if visit.start <= time]
        visits = [visit for visit in earlier if self._age(visit, time) <= limit]
        if not earlier:
            self._verdict.find("phantom tag", time, describe(arrival))
        elif not visits:
            kind = "old arrival without delay" if delay is None else "delay too small"
            age = self._age(earlier[-1], time)
            self._verdict.find(kind, time, f"{describe(arrival)} is {age:.2f} s old")
        elif time - self._last_sent(earlier[-1]) > limit:
            self._verdict.counts["old arrivals that cannot be detected"] += 1
        return visits

    def _last_sent(self, visit):
        """When the visit's last report was really sent: a stalled simulator sends it late."""
        stalls = periods(self._line.of("simulator stall"))
        late = [end for start, end in stalls.stretches if start <= visit.end + LINE_TIME < end]
        return max([visit.end, *late])

    def _age(self, visit, time):
        """How old a read of this visit is at least, without what readerd cannot detect."""
        hidden = () if self._reader.is_polled else self._line.of("held frame", "late replies")
        return periods(hidden).time_outside(self._last_sent(visit), time)

    def _claim(self, one, visits, unclaimed):
        """Returns the earliest visit that can explain the arrival, and removes it from `unclaimed`.

        A visit explains one arrival at most, and none if its card already counted as present.
        """
        if visits[0] not in unclaimed and self._is_resumed_and_over(one):
            return None
        for visit in visits:
            due = next(self._line.deadlines(visit.start, visit.end, ARRIVAL_TIME), inf)
            if visit in unclaimed and not (due < one.start and self._present_at(due)):
                del unclaimed[: unclaimed.index(visit) + 1]
                return visit
        return None

    def _is_resumed_and_over(self, one):
        """Whether the reader only announced the card again, once or more, and then its exit."""
        for later in self._presentations[self._presentations.index(one) :]:
            if not (later.arrival and later.arrival["reason"] == "resumed" and later.departure):
                break
            if later.departure["reason"] != "superseded":
                return later.departure["reason"] == "reported"
        return False

    def _visit_before(self, time):
        return next((visit for visit in reversed(self._visits) if visit.start <= time), None)

    def _is_presented_anew(self, visit):
        """Whether the daemon must know that the card was away before this visit."""
        index = self._visits.index(visit)
        if index == 0:
            return True
        return any(self._line.deadlines(self._visits[index - 1].end, visit.start, AWAY_TIME))

    def _judge_fresh(self, visit):
        due = visit.start + ARRIVAL_TIME
        if (
            visit.end - visit.start < SHORTEST_TAP
            or due > self._end
            or self._line.busy.touch(visit.start, due)
            or not self._is_presented_anew(visit)
        ):
            return
        self._verdict.counts["fresh arrivals due"] += 1
        arrival = next(
            (one for one in self._presentations if visit.start <= one.start <= due), None
        )
        if arrival is None:
            self._verdict.find("missed tag", due, f"{visit.uid} on {visit.reader}")
        elif not is_fresh(arrival.arrival) and arrival.arrival["reason"] != "repeated":
            self._verdict.find("healthy tap not fresh", arrival.start, describe(arrival.arrival))

    def _present_at(self, time):
        return next((one for one in self._presentations if one.start <= time < one.end), None)

    def _judge_arrived(self, visit):
        deadlines = list(self._line.deadlines(visit.start, visit.end, ARRIVAL_TIME))
        self._verdict.counts[f"{self._reader.family} visits due"] += bool(deadlines)
        for time in deadlines:
            if not self._present_at(time):
                self._verdict.find("missed tag", time, f"{visit.uid} on {visit.reader}")
                return

    def _judge_reported(self, visit):
        """A card that is reported once must not be lost in a SIGSTOP, nor in noise if polled."""
        line = self._line
        due = next(line.deadlines(visit.start, self._end, ARRIVAL_TIME), None)
        losses = line.down if self._reader.is_polled else line.down | line.noises
        if due and not losses.touch(visit.start, due):
            self._verdict.counts[f"{self._reader.family} visits due"] += 1
            if not any(visit.start <= one.start <= due for one in self._presentations):
                self._verdict.find("missed tag", due, f"{visit.uid} on {visit.reader}")

    def _judge_departed(self, visit, next_start):
        for time in self._line.deadlines(visit.end, next_start, DEPARTURE_TIME):
            self._verdict.counts["departures due"] += 1
            if one := self._present_at(time):
                self._verdict.find("lingering tag", time, describe(one.arrival))
            return

    def _judge_departure(self, one):
        line, time, reason = self._line, one.end, one.departure["reason"]
        if reason in _CAUSES:
            # On a full disk a stop can store no departure, and one restart can follow another.
            is_excused = periods(line.of(*_CAUSES[reason]), after=1.0).touch(time, time)
        elif reason == "untracked":
            is_excused = self._reader.reports_once
        elif reason == "reader_lost":
            is_excused = line.may_go_offline(time)
        else:
            is_excused = self._had_left(one) or line.down.touch(time, time)
        if not is_excused:
            self._verdict.find("false departure", time, describe(one.departure))

    def _had_left(self, one):
        visit, line = self._visit_before(one.end), self._line
        if visit is None or visit.end <= one.end:
            return True
        # It is back already, and this departure is that of its last visit.
        is_from_set_up = any(0 <= one.end - online < 0.05 for online in line.onlines)
        # In a backlog, the departure follows its delayed arrival at once.
        is_delayed = one.arrival and one.arrival.get("delay")
        is_backlog = is_from_set_up or (is_delayed and one.end - one.start < LINE_TIME)
        is_earlier = one.start < visit.start or (is_backlog and visit is not self._visits[0])
        return is_earlier and line.busy.time_outside(visit.start, one.end) < DEPARTURE_TIME

    def _judge_reason(self, before, one, visit, losses):
        """`visit` is None if the card has not moved since its last arrival."""
        verdict, arrival = self._verdict, one.arrival
        if arrival["reason"] == "repeated":
            verdict.counts["arrivals repeated"] += 1
            if not before or one.start - before.end > self._reader.debounce + LINE_TIME:
                verdict.find("wrongly repeated", one.start, describe(arrival))
        away = one.start - before.end if before and before.departure else inf
        if arrival["reason"] is None and away < self._reader.debounce - LINE_TIME:
            verdict.find("not debounced", one.start, describe(arrival))
        if arrival["reason"] == "resumed":
            verdict.counts["arrivals resumed"] += 1
            is_new = before is None or (visit and self._had_ended(before, visit, one))
            if is_new and not _may_follow_lost_arrival(arrival, self._visits, losses):
                verdict.find("wrongly resumed", one.start, describe(arrival))
        elif visit is None and before and self._was_hidden_by_silence(before, one):
            verdict.counts["second arrivals on a reader that cannot be asked"] += 1
        elif visit is None and before and self._is_reported_after_power_cut(one):
            verdict.counts["second arrivals, with delay, after an OSDP reader's power cut"] += 1
        elif visit is None:
            verdict.find("door opened twice", one.start, describe(arrival))

    def _had_ended(self, before, visit, one):
        """Whether the daemon had evidence that the card was away between these presentations."""
        is_reported = before.departure and before.departure["reason"] == "reported"
        if self._line.unrecorded.touch(before.end, one.start):
            return False
        return is_reported or (before.start < visit.start and self._is_presented_anew(visit))

    def _is_reported_after_power_cut(self, one):
        """An OSDP reader then repeats a resting card. That looks like a tap, so needs `delay`."""
        if self._reader.family != "osdp" or (delay := one.arrival["delay"]) is None:
            return False
        cuts = [cut for cut in self._line.of("power cut") if 0 <= one.start - cut.end <= delay]
        return any(visit.start <= cut.end <= visit.end for cut in cuts for visit in self._visits)

    def _was_hidden_by_silence(self, before, one):
        silences = periods(
            self._line.of("power cut", "cut line", "converter stall", "late replies")
        )
        # `hold` can run out between the end of the silence and the reader's next report.
        return not self._reader.can_be_asked and silences.touch(before.end - LINE_TIME, one.start)
