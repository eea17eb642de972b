import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.core.presence import MAX_TAGS, Presence
from readerd.events import Tag

A, B, C = (Tag(uid, "iso14443a") for uid in "ABC")


class Watched(Presence):
    def __init__(self, **options):
        self.changes = []
        super().__init__(self.changes.append, **{"hold": 0.5, **options})
        self.back(0)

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
        (False, A, ["departed A superseded", "arrived A"]),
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
    presence.provoke(0.3, 10)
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
    presence.lose("reader_lost", 0.1)
    presence.back(50)
    presence.lose("reader_lost", 50.01)  # a reader that comes and goes forgets nothing
    presence.back(100)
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
    st.tuples(st.just("lose"), st.just("reader_lost")),
    st.tuples(st.sampled_from(["expire", "back", "pause", "resume"])),
)


@given(st.lists(st.tuples(STEPS, st.floats(0, 1))), st.integers(1, 3), st.booleans())
def test_each_arrival_has_one_departure(steps, confirmations, one_at_a_time):
    presence = Watched(confirmations=confirmations, one_at_a_time=one_at_a_time)
    now = 0
    for (name, *arguments), passed in steps:
        now += passed
        getattr(presence, name)(*arguments, now)
    presence.lose("shutdown", now)
    for tag in (A, B, C):
        own = [change for change in presence.changes if change.tag == tag]
        assert [change.kind for change in own] == ["arrived", "departed"] * (len(own) // 2)
        assert all(change.reason and change.dwell >= 0 for change in own[1::2])
        for before, arrival in zip([None, *own[1::2]], own[::2], strict=False):
            assert arrival.reason is None or before.reason == "reader_lost"


def test_a_pause_does_not_use_up_the_time_to_resume():
    presence = Watched()
    for uid in "AB":
        presence.inherit(uid, "restart")
    presence.pause(0.01)
    presence.resume(20)
    presence.seen(A, 20.1)
    presence.pause(25)
    presence.resume(26)
    presence.seen(B, 26.1)
    assert presence.said() == ["arrived A resumed", "arrived B"]


@pytest.mark.parametrize(("found", "arrival"), [(None, "arrived A"), ("A", "arrived A resumed")])
def test_endless_pauses_keep_the_time_to_resume_open_only_for_a_tag_that_they_find(found, arrival):
    presence = Watched()
    presence.inherit("A", "restart")
    for second in range(100):
        presence.pause(second + 0.1)
        presence.resume(second + 1, found)
    presence.seen(A, 100)
    assert presence.said() == [arrival]


def test_a_loss_during_such_a_pause_forgets_no_tag():
    presence = Watched()
    presence.inherit("A", "restart")
    presence.pause(0.01)
    presence.lose("reader_lost", 20)
    presence.resume(20)
    presence.back(30)
    presence.seen(A, 30.1)
    assert presence.said() == ["arrived A resumed"]


def test_a_provocation_that_a_pause_cuts_short_proves_no_tag_gone():
    presence = Watched()
    presence.glimpsed(A, 1)
    presence.provoke(0.3, 2)
    presence.pause(2.01)
    presence.provoke(0.3, 4)
    presence.glimpsed(A, 4.01)
    presence.resume(4.01)
    assert presence.said() == ["arrived A", "departed A untracked"]
    presence.pause(4.02)
    presence.provoke(0.3, 5)  # this one runs to its end, and brings up nothing
    presence.resume(5)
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
