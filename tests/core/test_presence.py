import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.core.presence import debounce
from readerd.core.presence.listening_time import ListeningTime
from readerd.core.presence.rules import MAX_MISSING, MAX_TAGS, Policy, Presence
from readerd.core.presence.states import TRANSITIONS, State
from readerd.events import Tag

A, B, C = (Tag(uid, "iso14443a") for uid in "ABC")


class Watched(Presence):
    def __init__(self, **options):
        self.changes, self.stalls = [], []
        policy = Policy(**{"hold": 0.5, "scan_time": 0.1, **options})
        self.listening = ListeningTime(self.stalls, min(policy.hold, 0.9))
        self.pause = self.listening.pause
        super().__init__(self._take, policy, self.listening)

    def _take(self, change):
        if change.kind != "absent":
            self.changes.append(change)

    def resume(self, now, found=None):
        self.listening.resume(now)
        if found:
            self.found(found, now)

    def said(self):
        changes, self.changes[:] = list(self.changes), []
        return [" ".join(filter(None, [c.kind, c.tag.uid, c.reason])) for c in changes]


def test_an_hour_on_the_reader_gives_two_events():
    presence = Watched()
    for tenth in range(36001):
        presence.seen(A, tenth / 10)
        presence.expire(tenth / 10)
    presence.expire(3600.49)
    assert presence.tags == [A]
    presence.expire(3600.5)
    assert presence.changes[-1].dwell == 3600
    assert presence.said() == ["arrived A", "departed A timeout"]


def test_confirmations_keep_single_sightings_out():
    presence = Watched(confirmations=3)
    for now in (0, 0.1, 5, 5.1):
        presence.expire(now)
        presence.seen(A, now)
    assert presence.said() == []
    presence.seen(A, 5.2)
    assert presence.said() == ["arrived A"]


def test_polled_confirmations_must_come_in_a_row():
    presence = Watched(confirmations=2)
    for found in ([A], [], [A], [B]):
        presence.polled(found, 0)
    assert presence.said() == []


def test_an_announced_tag_waits_for_its_report():
    presence = Watched()
    presence.announced(A, 0)
    presence.expire(1e6)
    presence.left("B", 1e6)
    presence.left("A", 1e6)
    assert presence.said() == ["arrived A", "departed A reported"]
    assert presence.stray_departures == 1


def test_hold_applies_once_an_announced_tag_is_repeated():
    presence = Watched()
    presence.announced(A, 0)
    presence.seen(A, 10)
    presence.expire(10.5)
    assert presence.said() == ["arrived A", "departed A timeout"]


@pytest.mark.parametrize(
    ("one_at_a_time", "second", "expected"),
    [
        (False, A, ["departed A superseded", "arrived A resumed"]),
        (False, B, ["arrived B"]),
        (True, B, ["departed A superseded", "arrived B"]),
    ],
)
def test_a_new_announcement_supersedes(one_at_a_time, second, expected):
    presence = Watched(one_at_a_time=one_at_a_time)
    presence.announced(A, 0)
    presence.announced(second, 5)
    assert presence.said()[1:] == expected


def test_a_provoked_announcement_is_no_arrival_unless_the_tag_is_new():
    presence = Watched()
    presence.announced(A, 0)
    presence.provoke(0.3, 5)
    presence.announced(A, 5.1)
    presence.announced(B, 5.1)
    assert presence.said() == ["arrived A", "arrived B"]


def test_a_tag_that_a_probe_did_not_bring_up_counts_again_during_the_next():
    presence = Watched()
    presence.glimpsed(A, 1)
    presence.provoke(0.3, 5)
    presence.glimpsed(A, 5.1)
    presence.expire(6)
    presence.provoke(0.3, 10)
    presence.expire(11)
    presence.provoke(0.3, 15)
    presence.glimpsed(A, 15.1)
    assert presence.said() == ["arrived A", "departed A untracked"] * 2


def test_a_polled_tag_departs_by_missed_polls_and_never_by_time():
    presence = Watched()
    presence.polled([A], 0)
    presence.expire(1e6)
    for found in ([], [], [A], [], []):
        presence.polled(found, 1e6)
    assert presence.said() == ["arrived A"]
    presence.polled([], 1e6)
    assert presence.said() == ["departed A timeout"]


def test_nothing_times_out_while_paused():
    presence = Watched()
    presence.seen(A, 0)
    presence.pause(0)
    presence.expire(60)
    presence.resume(60)
    presence.expire(60.4)
    assert presence.tags == [A]
    presence.expire(60.5)
    assert presence.tags == []


@pytest.mark.parametrize(("delay", "arrival"), [(0.1, "arrived A resumed"), (3, "arrived A")])
def test_only_a_tag_that_is_there_at_once_resumes(delay, arrival):
    presence = Watched()
    presence.seen(A, 0)
    presence.reader_lost("reader_lost", 0.1)
    presence.reader_works(50)
    presence.reader_lost("reader_lost", 50.01)  # a reader that comes and goes forgets nothing
    presence.reader_works(100)
    presence.expire(100 + delay)
    presence.seen(A, 100 + delay)
    presence.seen(B, 100 + delay)
    assert presence.said() == ["arrived A", "departed A reader_lost", arrival, "arrived B"]


def test_a_slow_bus_still_resumes_on_its_first_rounds():
    presence = Watched()
    presence.inherit("A", "restart")
    presence.polled([A], 30)
    assert presence.said() == ["arrived A resumed"]


def test_a_flood_of_tags_is_bounded():
    presence = Watched()
    for number in range(MAX_TAGS + 1):
        presence.announced(Tag(str(number), "unknown"), number)
    assert len(presence.tags) == MAX_TAGS
    assert presence.said()[-2] == "departed 0 superseded"


TAGS = st.sampled_from([A, B, C])
STEPS = st.one_of(
    st.tuples(st.sampled_from(["seen", "announced", "glimpsed"]), TAGS),
    st.tuples(st.just("left"), st.sampled_from("ABC")),
    st.tuples(st.just("polled"), st.lists(TAGS)),
    st.tuples(st.just("checked"), st.lists(st.sampled_from("ABC"))),
    st.tuples(st.just("provoke"), st.just(0.3)),
    st.tuples(st.just("reader_lost"), st.just("reader_lost")),
    st.tuples(
        st.sampled_from(["expire", "reader_works", "reader_failed", "noise", "pause", "resume"])
    ),
)


@given(st.lists(st.tuples(STEPS, st.floats(0, 1))), st.integers(1, 3), st.booleans())
def test_each_arrival_has_one_departure(steps, confirmations, one_at_a_time):
    presence = Watched(confirmations=confirmations, one_at_a_time=one_at_a_time)
    now = 0
    for (name, *arguments), passed in steps:
        now += passed
        getattr(presence, name)(*arguments, now)
    presence.reader_lost("shutdown", now)
    for tag in (A, B, C):
        own = [change for change in presence.changes if change.tag == tag]
        assert [change.kind for change in own] == ["arrived", "departed"] * (len(own) // 2)
        assert all(change.reason and change.dwell >= 0 for change in own[1::2])
        for before, arrival in zip([None, *own[1::2]], own[::2], strict=False):
            assert arrival.reason is None or before.reason in (
                "reader_lost",
                "timeout",
                "superseded",
            )


def test_a_pause_does_not_use_up_the_time_to_resume():
    presence = Watched()
    for uid in "AB":
        presence.inherit(uid, "restart")
    presence.reader_works(0)
    presence.pause(0.01)
    presence.resume(20)
    presence.expire(20.1)
    presence.seen(A, 20.1)
    presence.expire(25)
    presence.pause(25)
    presence.resume(26)
    presence.seen(B, 26.1)
    assert presence.said() == ["arrived A resumed", "departed A timeout", "arrived B"]


@pytest.mark.parametrize(("found", "arrival"), [(None, "arrived A"), ("A", "arrived A resumed")])
def test_endless_pauses_keep_the_time_to_resume_open_only_for_a_tag_that_they_find(found, arrival):
    presence = Watched()
    presence.inherit("A", "restart")
    presence.reader_works(0)
    for second in range(100):
        presence.expire(second + 0.6)
        presence.pause(second + 0.6)
        presence.resume(second + 1, found)
    presence.seen(A, 100)
    assert presence.said() == [arrival]


def test_a_loss_during_such_a_pause_forgets_no_tag():
    presence = Watched()
    presence.inherit("A", "restart")
    presence.pause(0.01)
    presence.reader_lost("reader_lost", 20)
    presence.resume(20)
    presence.reader_works(30)
    presence.seen(A, 30.1)
    assert presence.said() == ["arrived A resumed"]


def test_a_provocation_that_a_pause_cuts_short_proves_no_tag_gone():
    presence = Watched()
    presence.glimpsed(A, 1)
    presence.provoke(0.3, 2)
    presence.pause(2.01)
    presence.expire(4)
    presence.provoke(0.3, 4)
    presence.glimpsed(A, 4.01)
    presence.resume(4.01)
    presence.expire(4.4)
    assert presence.said() == ["arrived A", "departed A untracked"]
    presence.pause(4.5)
    presence.provoke(0.3, 5)  # this one runs to its end, and brings up nothing
    presence.resume(5)
    presence.expire(5.9)
    presence.provoke(0.3, 6)
    presence.glimpsed(A, 6.1)
    assert presence.said() == ["arrived A", "departed A untracked"]


@pytest.mark.parametrize(("gap", "left"), [(1.0, [B]), (0.01, [A, B])])
def test_silence_adds_up_over_the_breaks_between_pauses_if_they_are_long_enough(gap, left):
    presence = Watched(hold=3)
    presence.seen(A, 0)
    now = 0
    for _ in range(1000):
        presence.pause(now)
        presence.resume(now := now + 3)
        presence.seen(B, now + gap / 2)
        presence.expire(now := now + gap)
    assert presence.tags == left


def silent_tag(**options):
    presence = Watched(**options)
    presence.seen(A, 0)
    presence.expire(0.5)
    assert presence.said() == ["arrived A", "departed A timeout"]
    return presence


def test_silence_is_no_evidence_however_long_it_lasts():
    presence = silent_tag()
    presence.expire(1e6)
    assert presence.needs_check
    presence.seen(A, 1e6)
    assert presence.said() == ["arrived A resumed"]


@pytest.mark.parametrize(
    ("fault", "back_at", "arrival"),
    [
        (None, 0.79, "arrived A resumed"),
        (None, 0.81, "arrived A"),
        ("reader_failed", 1.59, "arrived A resumed"),
        ("noise", 1.59, "arrived A resumed"),
        ("noise", 1.61, "arrived A"),
    ],
)
def test_absence_takes_two_scans_of_a_working_reader_and_a_second_after_a_fault(
    fault, back_at, arrival
):
    presence = silent_tag()
    if fault:
        getattr(presence, fault)(0.55)
    presence.reader_works(0.6)
    presence.expire(back_at)
    presence.seen(A, back_at)
    assert presence.said() == [arrival]


@pytest.mark.parametrize(("noise_at", "arrival"), [(-1, "arrived A"), (0.2, "arrived A resumed")])
def test_a_reader_that_cannot_be_asked_goes_by_silence_and_noise(noise_at, arrival):
    presence = Watched(can_be_asked=False)
    presence.seen(A, 0)
    presence.noise(noise_at)
    presence.expire(0.5)
    presence.seen(A, 0.6)
    assert presence.said()[2:] == [arrival]


def test_each_entry_counts_on_a_reader_that_is_not_known_to_report_exits():
    presence = Watched(can_be_asked=False)
    presence.announced(A, 0)
    presence.announced(A, 5)
    assert presence.said() == ["arrived A", "departed A superseded", "arrived A"]


def test_a_stall_does_not_count_towards_hold():
    presence = Watched()
    presence.seen(A, 0)
    presence.stalls += [(0.1, 0.8), (0.82, 1.52)]
    assert presence.deadline() == pytest.approx(1.9)


@pytest.mark.parametrize("is_still_there", [False, True])
def test_a_read_from_a_backlog_is_live_only_if_the_tag_is_reported_again(is_still_there):
    presence = Watched()
    presence.seen(A, 8, waited_since=0)
    if is_still_there:
        presence.seen(A, 8.1)
    presence.expire(8.3)
    (arrival,) = presence.changes
    assert (arrival.reason, arrival.waited_since) == (None, None if is_still_there else 0)


@pytest.mark.parametrize(("was_stored", "since"), [(False, None), (True, 0)])
def test_a_stored_entry_report_is_never_live_since_its_exit_may_be_lost(was_stored, since):
    presence = Watched()
    presence.announced(A, 8, waited_since=0)
    if was_stored:
        presence.distrust_pending()
    presence.expire(9)
    assert [change.waited_since for change in presence.changes] == [since]


def test_a_read_from_a_backlog_is_recorded_when_the_reader_is_lost():
    presence = Watched()
    presence.seen(A, 8, waited_since=0)
    presence.reader_lost("reader_lost", 8.01)
    assert presence.said() == ["arrived A", "departed A reader_lost"]


def test_debounce_runs_from_the_last_departure_of_the_same_tag():
    presence = Watched(debounce=5)
    for tag, now in [(A, 0), (A, 4), (B, 4.5), (A, 8), (A, 13)]:
        presence.glimpsed(tag, now)
    assert presence.said()[::2] == [
        "arrived A",
        "arrived A repeated",
        "arrived B",
        "arrived A repeated",
        "arrived A",
    ]


def test_the_memory_of_debounce_is_bounded():
    recent = debounce.Debounce(60)
    for number in range(debounce.MAX_TAGS + 1):
        recent.departed(str(number), 0)
    assert (recent.is_repeated("0", 1), recent.is_repeated("1", 1)) == (False, True)


def test_missing_tags_are_bounded():
    presence = Watched()
    for number in range(1000):
        presence.seen(Tag(str(number), "unknown"), number)
        presence.expire(number + 0.5)
    assert presence.unconfirmed == [str(number) for number in range(999 - MAX_MISSING, 1000)]


def test_the_diagram_in_the_manual_has_every_transition():
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text()
    drawn = {
        (before, trigger, after)
        for before, after, triggers in re.findall(r"(\w+) --> (\w+): (.+)", page)
        for trigger in triggers.split(", ")
    }
    assert drawn == {(a.name, by.name.lower(), b.name) for (a, by), b in TRANSITIONS.items()}
    assert {before for before, _ in TRANSITIONS} == set(State)
