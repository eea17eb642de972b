from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.events import TagEvent
from readerd.service.switches.rules import SwitchRules


def event(kind="arrived", uid="A", **fields):
    stamp = {"id": "1", "journal": "j", "time": datetime.now(UTC), "node": "n", "reader": "door"}
    fields = {"access": "granted" if kind == "arrived" else None} | fields
    return TagEvent(**stamp, kind=kind, uid=uid, uid_kind="fixed", technology="em4100", **fields)


def turned_on(pulse=None, grace=0):
    rules = SwitchRules(pulse, grace)
    rules.follow(event(), 0)
    rules.confirmed(rules.requests, 0)
    return rules


def is_wanted(rules, now):
    rules.expire(now)
    return rules.wanted


@pytest.mark.parametrize(
    ("fields", "age", "pulses", "holds"),
    [
        ({}, 0, True, True),
        ({}, 1.9, True, True),
        ({}, 2, False, False),
        ({"reason": "repeated"}, 0, False, True),
        ({"reason": "resumed"}, 0, False, False),
        ({"reason": "from a later release"}, 0, False, False),
        ({"delay": 1.1}, 1.1, False, False),
        ({"access": "denied"}, 0, False, False),
        ({"access": None}, 0, False, False),
        ({"kind": "present", "access": "granted"}, 0, False, False),
    ],
)
def test_which_arrivals_turn_a_switch_on(fields, age, pulses, holds):
    for pulse, expected in ((3, pulses), (None, holds)):
        rules = SwitchRules(pulse, 0)
        rules.follow(event(**fields), 10, age)
        assert (rules.wanted, len(rules.requests)) == (expected, expected)


def test_a_pulse_runs_from_the_confirmation_and_starts_again_at_the_next_tap():
    rules = SwitchRules(3, 0)
    rules.follow(event(), 0)
    rules.follow(event("departed"), 0.5)
    rules.confirmed(rules.requests, 1)
    assert is_wanted(rules, 3.9)
    rules.follow(event(uid="B"), 3.9)
    assert len(rules.requests) == 1  # the relay's own timer must start again too
    rules.confirmed(rules.requests, 4.5)
    assert is_wanted(rules, 7.4)
    assert (is_wanted(rules, 7.5), rules.off_reason) == (False, "elapsed")


@pytest.mark.parametrize("pulse", [3, None])
def test_on_is_given_up_two_seconds_after_the_arrival(pulse):
    rules = SwitchRules(pulse, 5)
    rules.follow(event(), 10.5, age=0.5)
    assert is_wanted(rules, 11.9)
    assert (is_wanted(rules, 12), rules.requests, rules.off_reason) == (False, [], "failed")
    rules.follow(event(reason="resumed"), 12.1)
    assert not rules.wanted


def test_it_stays_on_until_the_grace_after_the_last_granted_tag():
    rules = turned_on(grace=2)
    rules.follow(event(uid="B"), 1)
    rules.follow(event(uid="C", access="denied"), 1)
    rules.follow(event("departed"), 2)
    assert is_wanted(rules, 100)
    assert not rules.requests
    rules.follow(event("departed", "B"), 100)
    rules.follow(event("departed", "C"), 101)
    assert is_wanted(rules, 101.9)
    assert (is_wanted(rules, 102), rules.off_reason) == (False, "departed")


@pytest.mark.parametrize(
    ("grace", "back_at", "fields", "stays"),
    [
        (2, 11.9, {}, True),
        (2, 12, {}, False),
        (0, 10, {}, False),
        (2, 11, {"access": "denied"}, False),
        (2, 11, {"delay": 5}, False),
    ],
)
def test_a_resumed_tag_keeps_it_on_only_within_the_grace(grace, back_at, fields, stays):
    rules = turned_on(grace=grace)
    rules.follow(event("departed", reason="reader_lost"), 10)
    rules.follow(event(reason="resumed", **fields), back_at)
    assert not rules.requests
    assert is_wanted(rules, 100) == stays


def test_a_departure_that_was_missed_still_turns_it_off():
    rules = turned_on(grace=1)
    rules.keep_only(["A", "B"], 5)
    assert is_wanted(rules, 10)
    rules.keep_only(["B"], 10)
    assert not is_wanted(rules, 11)


STEPS = st.tuples(
    st.sampled_from([None, "repeated", "resumed", "departed"]),
    st.sampled_from("AB"),
    st.sampled_from(["granted", "denied"]),
    st.sampled_from([0, 0.5, 3]),
    st.booleans(),
)


@given(st.sampled_from([(1, 0), (None, 0), (None, 1)]), st.lists(STEPS, max_size=30))
def test_every_start_has_a_granted_tap_behind_it_and_it_ends_off(settings, steps):
    rules, now = SwitchRules(*settings), 0
    for what, uid, access, seconds, answers in steps:
        was_wanted = is_wanted(rules, now := now + seconds)
        kind = "departed" if what == "departed" else "arrived"
        rules.follow(event(kind, uid, reason=what, access=access), now)
        if rules.wanted and not was_wanted:
            assert access == "granted"
            assert what in (None, "repeated")
            assert [request.deadline for request in rules.requests] == [now + 2]
        if answers and rules.requests:
            rules.confirmed(rules.requests, now)
    for uid in "AB":
        rules.follow(event("departed", uid), now)
    assert not is_wanted(rules, now + 2)
