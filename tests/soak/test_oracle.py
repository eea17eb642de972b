"""Faults planted in the record of a clean run. The oracle must name each.

The record is that of `python -m tests.soak --minutes 1.5 --seed 2 --keep`.
"""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.soak.oracle import judge
from tests.soak.oracle.delivery import LIVE, RECONNECT
from tests.soak.oracle.timeline import forgotten, periods, timelines
from tests.soak.record import Delivery, Failure, Record, Span, time_of

CONSUMERS = ["socket", "resumer", "mqtt"]
FAMILIES = ["schlegel", "parsec", "easyident", "balluff"]


@pytest.fixture
def record():
    return Record.load(Path(__file__).with_name("recorded-run.json.gz"))


def found(record):
    return {kind for kind, _ in judge(record).findings}


def calm_visit(record, family=None):
    """A card's only visit, which nothing disturbed, with its arrival and its departure."""
    lines = timelines(record)
    for visit in record.visits:
        events = [event for event in record.journal if event.get("uid") == visit.uid]
        if (
            family in (None, record.readers[visit.reader].family)
            and sum(other.uid == visit.uid for other in record.visits) == 1
            and visit.end - visit.start > 1.2
            and not lines[visit.reader].busy.touch(visit.start, visit.end)
        ):
            return visit, *events
    raise AssertionError("the record has no such visit")


def at(event, time, **changes):
    return event | {"time": datetime.fromtimestamp(time, UTC).isoformat()} | changes


def retell(record, without=(), extra=()):
    """As if a faulty daemon had made other events, and had stored and delivered them perfectly."""
    events = sorted([*(one for one in record.journal if one not in without), *extra], key=time_of)
    record.journal = [one | {"seq": seq, "id": f"a-{seq}"} for seq, one in enumerate(events, 1)]
    everything = [Delivery(time_of(event), event) for event in record.journal]
    record.deliveries = {name: list(everything) for name in CONSUMERS}
    record.deliveries["scan"] = [
        one
        for one in everything
        if (one.event["kind"], one.event.get("reason")) == ("arrived", None)
    ]


def calm_place(record, consumer):
    """The place of a delivery that came at once, and long before or after any lost connection."""
    losses = record.spans_of("start", "kill", "stop", "broker stop", "broker freeze", "stall")
    near = periods(losses, before=LIVE, after=RECONNECT) | forgotten(record)
    return next(
        place
        for place, one in enumerate(record.deliveries[consumer])
        if one.event["seq"] and not near.touch(time_of(one.event), one.time)
    )


def test_the_record_is_clean_and_gave_the_oracle_work(record):
    verdict = judge(record)
    assert verdict.findings == []
    for family in FAMILIES:
        assert verdict.counts[f"{family} visits owed"] and verdict.counts[f"{family} writes done"]
    retell(record)
    assert found(record) == set()


def test_a_tag_that_never_was(record):
    _, *events = calm_visit(record)
    retell(record, extra=[event | {"uid": "0BADC0DE"} for event in events])
    assert found(record) == {"phantom tag"}


def test_a_tag_from_another_reader(record):
    _, *events = calm_visit(record, "parsec")
    retell(record, extra=[event | {"reader": "door"} for event in events])
    assert found(record) == {"phantom tag"}


def test_a_tag_that_has_long_left(record):
    visit, *events = calm_visit(record)
    retell(record, extra=[at(event, visit.end + 10) for event in events])
    assert "phantom tag" in found(record)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_missed_tag(record, family):
    _, *events = calm_visit(record, family)
    retell(record, without=events)
    assert found(record) == {"missed tag"}


def test_a_tag_may_be_missed_while_its_reader_has_no_power(record):
    visit, *events = calm_visit(record)
    retell(record, without=events)
    record.spans.append(Span("power cut", [visit.reader], visit.start, visit.end))
    assert found(record) == set()


def test_a_missing_departure(record):
    *_, departure = calm_visit(record)
    retell(record, without=[departure])
    assert found(record) == {"missing departure", "lingering tag"}


@pytest.mark.parametrize("reason", ["timeout", "restart"])
def test_a_doubled_departure(record, reason):
    *_, departure = calm_visit(record)
    retell(record, extra=[departure | {"reason": reason}])
    assert found(record) == {"doubled departure"}


def test_a_late_departure(record):
    *_, departure = calm_visit(record, "parsec")
    retell(record, without=[departure], extra=[at(departure, record.end)])
    assert found(record) == {"lingering tag"}


@pytest.mark.parametrize("reason", ["timeout", "reported", "reader_lost", "shutdown", "restart"])
def test_a_resting_tag_that_departs_and_comes_again(record, reason):
    visit, arrival, departure = calm_visit(record)
    flicker = [at(departure, visit.start + 0.7, reason=reason), at(arrival, visit.start + 0.8)]
    retell(record, extra=flicker)
    assert "false departure" in found(record)


def test_a_resting_tag_that_arrives_afresh_after_an_outage(record):
    visit, arrival, departure = calm_visit(record)
    record.spans.append(Span("unplug", [visit.reader], visit.start + 0.6, visit.start + 0.75))
    outage = [at(departure, visit.start + 0.7, reason="reader_lost")]
    retell(record, extra=[*outage, at(arrival, visit.start + 0.8)])
    assert found(record) == {"door opened twice"}


def test_a_fresh_tag_that_passes_for_resumed(record):
    _, arrival, _ = calm_visit(record)
    retell(record, without=[arrival], extra=[arrival | {"reason": "resumed"}])
    assert found(record) == {"wrongly resumed"}


def test_a_reader_that_goes_offline_for_nothing(record):
    visit, *_ = calm_visit(record)
    offline = next(event for event in record.journal if event["kind"] == "offline")
    retell(record, extra=[at(offline, visit.end, reader=visit.reader)])
    assert found(record) == {"needless outage"}


@pytest.mark.parametrize("consumer", [*CONSUMERS, "scan"])
def test_an_event_that_a_consumer_never_got(record, consumer):
    del record.deliveries[consumer][calm_place(record, consumer)]
    assert found(record) == {"lost scan" if consumer == "scan" else "lost event"}


@pytest.mark.parametrize("had_seq", [True, False])
def test_an_event_that_the_journal_lost_without_a_gap(record, had_seq):
    last = record.journal.pop()
    for consumer in () if had_seq else CONSUMERS:
        record.deliveries[consumer][-1].event = last | {"seq": None}
    assert found(record) == {"lost event"}


@pytest.mark.parametrize("consumer", CONSUMERS)
def test_two_events_in_the_wrong_order(record, consumer):
    got, place = record.deliveries[consumer], calm_place(record, consumer)
    got[place].event, got[place + 1].event = got[place + 1].event, got[place].event
    assert found(record) == {"out of order"}


@pytest.mark.parametrize("consumer", [*CONSUMERS, "scan"])
def test_a_repeat_on_a_connection_that_held(record, consumer):
    got, place = record.deliveries[consumer], calm_place(record, consumer)
    got.insert(place, got[place])
    assert found(record) == {"repeated event"}


def test_after_a_kill_mqtt_may_repeat_an_event_but_only_with_its_id(record):
    got, kill = record.deliveries["mqtt"], record.spans_of("kill")[-1]
    place = next(place for place, one in enumerate(got) if one.time > kill.end)
    got.insert(place, repeat := replace(got[place - 1], time=kill.end))
    assert found(record) == set()
    repeat.event = repeat.event | {"id": "another-1"}
    assert found(record) == {"lost event"}


@pytest.mark.parametrize("consumer", CONSUMERS)
def test_an_event_that_changed_on_its_way(record, consumer):
    one = record.deliveries[consumer][calm_place(record, consumer)]
    one.event = one.event | {"reader": "another"}
    assert found(record) == {"changed event"}


@pytest.mark.parametrize("consumer", CONSUMERS)
def test_an_event_that_came_late(record, consumer):
    record.deliveries[consumer][calm_place(record, consumer)].time += 20
    assert found(record) == {"late event"}


def test_a_scan_that_is_no_fresh_arrival(record):
    *_, departure = calm_visit(record)
    record.deliveries["scan"].append(Delivery(time_of(departure), departure))
    assert found(record) == {"false scan"}


def test_a_scan_that_is_old(record):
    record.deliveries["scan"][calm_place(record, "scan")].time += 60
    assert found(record) == {"false scan"}


def done(record, action):
    return next(one for one in record.accesses if (one.action, one.outcome) == (action, "done"))


def test_a_card_that_changed_unasked(record):
    record.changes.setdefault(record.visits[0].uid, {})[7] = 0
    assert found(record) == {"changed card"}


def test_a_write_that_was_confirmed_and_never_made(record):
    del record.changes[done(record, "write").uid]
    assert found(record) == {"changed card"}


@pytest.mark.parametrize("outcome", ["not_written", "partial"])
def test_a_write_that_was_denied_and_yet_made(record, outcome):
    done(record, "write").outcome = outcome
    assert found(record) == {"changed card"}


def test_a_write_of_unknown_outcome_leaves_old_or_new_bytes_and_no_others(record):
    write = done(record, "write")
    write.outcome = "unknown"
    assert found(record) == set()
    others = set(range(256)) - {int(write.old[:2], 16), int(write.data[:2], 16)}
    record.changes[write.uid][write.offset] = min(others)
    assert found(record) == {"changed card"}


def test_a_failed_write_without_an_outcome(record):
    done(record, "write").outcome = None
    assert "no outcome" in found(record)


def test_a_read_of_other_bytes(record):
    read = done(record, "read")
    read.data = read.data[::-1]
    assert found(record) == {"wrong read"}


def test_a_transaction_that_failed_for_nothing(record):
    visit, *_ = calm_visit(record)
    record.failures.append(Failure(visit.reader, visit.uid, visit.end - 0.2, visit.end - 0.1, ""))
    assert found(record) == {"failed transaction"}


@pytest.mark.parametrize(
    ("name", "step"), [("memory", 4_000_000), ("objects", 5000), ("descriptors", 1), ("tasks", 1)]
)
def test_growth(record, name, step):
    for number, census in enumerate(record.censuses):
        setattr(census, name, getattr(census, name) + number * step)
    assert found(record) == {f"growing {name}"}
