"""Faults planted in the record of a clean run. The oracle must name each.

The record is that of `python -m tests.soak --minutes 1.3 --seed 8 --keep`.
"""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from tests.soak.oracle import judge
from tests.soak.oracle.delivery import LIVE, RECONNECT
from tests.soak.oracle.switches import judge_switches
from tests.soak.oracle.timeline import periods, timelines, unrecorded_periods
from tests.soak.oracle.verdict import Verdict
from tests.soak.record import STALLS, Delivery, Failure, Record, RelayCommand, Span, Visit
from tests.support.events import is_fresh, time_of

CONSUMERS = ["socket", "resumer", "mqtt", "webhook"]
FAMILIES = ["schlegel", "parsec", "easyident", "balluff", "pcsc"]
WITHOUT_MEMORY = ["serial", "keyboard", "osdp"]
SWITCHES = ["lock", "motor", "turnstile"]


@pytest.fixture
def record():
    return Record.load(Path(__file__).with_name("recorded-run.json.gz"))


def found(record):
    return {kind for kind, _ in judge(record).findings}


def undisturbed_visit(record, family=None, **traits):
    """A card's only visit, which nothing disturbed, with its arrival and its departure."""
    lines = timelines(record)
    if family is None:
        traits = {
            "reports_once": False,
            "decides": False,
            "reads": False,
            "can_be_asked": True,
        } | traits
    for visit in record.visits:
        events = [event for event in record.journal if event.get("uid") == visit.uid]
        if (
            family in (None, record.readers[visit.reader].family)
            and traits.items() <= vars(record.readers[visit.reader]).items()
            and sum(other.uid == visit.uid for other in record.visits) == 1
            and visit.end - visit.start > 1.2
            and not lines[visit.reader].busy.touch(visit.start, visit.end)
        ):
            return visit, *events
    raise AssertionError("the record has no such visit")


def at(event, time, **changes):
    return event | {"time": datetime.fromtimestamp(time, UTC).isoformat()} | changes


def rewrite(record, without=(), extra=()):
    """As if a faulty daemon had made other events, and had stored and delivered them perfectly."""
    events = sorted([*(one for one in record.journal if one not in without), *extra], key=time_of)
    record.journal = [one | {"seq": seq, "id": f"a-{seq}"} for seq, one in enumerate(events, 1)]
    everything = [Delivery(time_of(event), event) for event in record.journal]
    record.deliveries = {name: list(everything) for name in CONSUMERS}
    record.deliveries["scan"] = [one for one in everything if is_fresh(one.event)]


def undisturbed_index(record, consumer):
    """The index of a delivery that came at once, and long before or after any lost connection."""
    losses = record.spans_of("start", "kill", "stop", "broker stop", "broker freeze", *STALLS)
    losses += record.spans_of("process stop", "peer fault")
    near = periods(losses, before=LIVE, after=RECONNECT) | unrecorded_periods(record)
    return next(
        place
        for place, one in enumerate(record.deliveries[consumer])
        if one.event["seq"] and not near.touch(time_of(one.event), one.time)
    )


def test_the_record_is_clean_and_gave_the_oracle_work(record):
    verdict = judge(record)
    assert verdict.findings == []
    for family in FAMILIES:
        assert verdict.counts[f"{family} visits due"] and verdict.counts[f"{family} writes done"]
    assert all(verdict.counts[f"{family} visits due"] for family in WITHOUT_MEMORY)
    assert all(verdict.counts[f"{name} turned on"] for name in SWITCHES)
    rewrite(record)
    assert found(record) == set()
    assert verdict.counts["fresh arrivals due"] and verdict.counts["arrivals with delay"]


def test_a_tag_that_was_never_placed(record):
    _, *events = undisturbed_visit(record)
    rewrite(record, extra=[event | {"uid": "0BADC0DE"} for event in events])
    assert found(record) == {"phantom tag"}


def test_a_tag_from_another_reader(record):
    _, *events = undisturbed_visit(record, "parsec")
    rewrite(record, extra=[event | {"reader": "dock"} for event in events])
    assert found(record) == {"phantom tag"}


def read_late(record, fault, seconds, delay, **traits):
    """A fault hides a whole visit, and its events come this long after the card's removal."""
    visit, arrival, departure = undisturbed_visit(record, **traits)
    time = visit.end + seconds
    record.spans = [one for one in record.spans if one.kind not in STALLS or one.end < visit.start]
    record.spans += [Span(kind, [visit.reader], visit.start, time) for kind in fault]
    rewrite(record, [arrival, departure], [at(arrival, time, delay=delay), at(departure, time)])
    return found(record) & {"old arrival without delay", "delay too small", "phantom tag"}


@pytest.mark.parametrize(
    "fault", ["process stop", "starved daemon", "converter stall", "transaction", "kill"]
)
def test_an_old_arrival_without_delay(record, fault):
    assert read_late(record, [fault], 1.1, None) == {"old arrival without delay"}


@pytest.mark.parametrize(("delay", "findings"), [(2.5, {"delay too small"}), (3.0, set())])
def test_a_delay_must_cover_the_age_of_the_read(record, delay, findings):
    assert read_late(record, ["process stop"], 3.0, delay) == findings


@pytest.mark.parametrize("fault", ["held frame", "late replies"])
@pytest.mark.parametrize("is_polled", [False, True])
def test_only_an_unrequested_report_can_be_late_undetected(record, fault, is_polled):
    findings = read_late(record, [fault], 2.0, None, is_polled=is_polled)
    assert findings == ({"old arrival without delay"} if is_polled else set())


def test_a_report_that_a_stalled_simulator_sent_late_is_not_old(record):
    assert read_late(record, ["simulator stall"], 2.0, None) == set()


def test_a_healthy_tap_with_a_delay(record):
    _, arrival, _ = undisturbed_visit(record)
    rewrite(record, without=[arrival], extra=[arrival | {"delay": 1.5}])
    assert found(record) == {"healthy tap not fresh"}


def test_a_healthy_short_tap_that_is_lost(record):
    visit, *events = undisturbed_visit(record)
    visit.end = visit.start + 0.6
    rewrite(record, without=events)
    assert found(record) == {"missed tag"}


@pytest.mark.parametrize("family", FAMILIES + WITHOUT_MEMORY)
def test_a_missed_tag(record, family):
    _, *events = undisturbed_visit(record, family)
    rewrite(record, without=events)
    assert found(record) - {"switched on without cause"} == {"missed tag"}


def test_a_tag_may_be_missed_while_its_reader_has_no_power(record):
    visit, *events = undisturbed_visit(record)
    rewrite(record, without=events)
    record.spans.append(Span("power cut", [visit.reader], visit.start, visit.end))
    assert found(record) == set()


def test_a_missing_departure(record):
    *_, departure = undisturbed_visit(record)
    rewrite(record, without=[departure])
    assert found(record) == {"missing departure", "lingering tag"}


@pytest.mark.parametrize("reason", ["timeout", "restart"])
def test_a_doubled_departure(record, reason):
    *_, departure = undisturbed_visit(record)
    rewrite(record, extra=[departure | {"reason": reason}])
    assert found(record) == {"doubled departure"}


def test_a_late_departure(record):
    *_, departure = undisturbed_visit(record, "parsec")
    rewrite(record, without=[departure], extra=[at(departure, record.end)])
    assert found(record) == {"lingering tag"}


@pytest.mark.parametrize("reason", ["timeout", "reported", "reader_lost", "shutdown", "restart"])
def test_a_resting_tag_that_departs_and_comes_again(record, reason):
    visit, arrival, departure = undisturbed_visit(record)
    flicker = [at(departure, visit.start + 0.7, reason=reason), at(arrival, visit.start + 0.8)]
    rewrite(record, extra=flicker)
    assert "false departure" in found(record)


def hide_resting_card(record, fault, departed, **arrived):
    """The card departs in a fault, and arrives again after it. Returns its reader."""
    visit, arrival, departure = undisturbed_visit(record)
    record.spans.append(Span(fault, [visit.reader], visit.start + 0.6, visit.start + 0.75))
    gap = [
        at(departure, visit.start + 0.7, reason=departed),
        at(arrival, visit.start + 0.8, **arrived),
    ]
    rewrite(record, extra=gap)
    return record.readers[visit.reader]


@pytest.mark.parametrize("departed", ["reader_lost", "timeout", "superseded"])
@pytest.mark.parametrize("fault", ["unplug", "power cut", "long noise", "simulator stall"])
def test_a_resting_tag_that_arrives_fresh_after_a_fault(record, fault, departed):
    hide_resting_card(record, fault, departed)
    assert found(record) == {"door opened twice"}


def test_a_delay_does_not_excuse_a_second_arrival(record):
    hide_resting_card(record, "converter stall", "timeout", delay=2.0)
    assert found(record) == {"door opened twice"}


def test_a_resting_tag_may_be_resumed_after_a_fault(record):
    hide_resting_card(record, "cut line", "timeout", reason="resumed")
    assert found(record) == set()


@pytest.mark.parametrize(("fresh", "findings"), [(1, set()), (2, {"door opened twice"})])
@pytest.mark.parametrize("resumed", [1, 2])
def test_a_second_tap_behind_resumed_arrivals_may_open_the_door_once(
    record, resumed, fresh, findings
):
    """The daemon is stopped while the reader restarts under the card, and the card comes again."""
    visit, arrival, departure = undisturbed_visit(record)
    start, second = visit.start, replace(visit, start=visit.start + 0.6)
    visit.end = start + 0.4
    record.visits.insert(record.visits.index(visit) + 1, second)
    record.spans.append(Span("power cut", [visit.reader], start + 0.2, start + 0.3))
    record.spans.append(Span("process stop", [visit.reader], start + 0.2, start + 0.7))
    backlog = []
    for time in (start + 0.70, start + 0.71)[:resumed]:
        backlog.append(at(departure, time, reason="superseded"))
        backlog.append(at(arrival, time + 0.005, reason="resumed"))
    for time in (start + 0.72, start + 0.74)[:fresh]:
        backlog += [at(departure, time, reason="reported"), at(arrival, time + 0.01)]
    rewrite(record, extra=backlog)
    assert found(record) == findings


def test_a_resting_tag_that_departs_because_the_process_was_stopped(record):
    hide_resting_card(record, "process stop", "timeout", reason="resumed")
    assert found(record) == {"false departure"}


@pytest.mark.parametrize(
    ("fault", "findings"), [("power cut", set()), ("long noise", {"door opened twice"})]
)
def test_only_silence_excuses_a_reader_that_cannot_be_asked(record, fault, findings):
    hide_resting_card(record, fault, "timeout").can_be_asked = False
    assert found(record) == findings


@pytest.mark.parametrize(("earlier", "findings"), [(0.1, set()), (0.4, {"door opened twice"})])
def test_that_silence_must_last_until_just_before_the_departure(record, earlier, findings):
    hide_resting_card(record, "power cut", "timeout").can_be_asked = False
    cut = record.spans[-1]
    cut.start, cut.end = cut.start - earlier, cut.end - earlier
    assert found(record) == findings


def test_a_card_that_was_long_away_and_passes_for_resumed(record):
    visit, arrival, departure = undisturbed_visit(record)
    record.spans = [one for one in record.spans if one.end < visit.start]
    record.end += 10
    again = replace(visit, start=record.end - 5, end=record.end - 3)
    record.visits.append(again)
    rewrite(
        record,
        extra=[at(arrival, again.start + 0.1, reason="resumed"), at(departure, again.end + 0.1)],
    )
    kinds = {kind for kind, text in judge(record).findings if visit.uid in text}
    assert kinds == {"wrongly resumed", "healthy tap not fresh"}


def test_a_fresh_tag_that_passes_for_resumed(record):
    _, arrival, _ = undisturbed_visit(record)
    rewrite(record, without=[arrival], extra=[arrival | {"reason": "resumed"}])
    assert found(record) == {"wrongly resumed", "healthy tap not fresh"}


def test_a_reader_that_goes_offline_with_no_cause(record):
    visit, *_ = undisturbed_visit(record)
    offline = next(event for event in record.journal if event["kind"] == "offline")
    rewrite(record, extra=[at(offline, visit.end, reader=visit.reader)])
    assert found(record) == {"needless outage"}


@pytest.mark.parametrize("consumer", [*CONSUMERS, "scan"])
def test_an_event_that_a_consumer_never_got(record, consumer):
    del record.deliveries[consumer][undisturbed_index(record, consumer)]
    assert found(record) == {"lost scan" if consumer == "scan" else "lost event"}


@pytest.mark.parametrize("had_seq", [True, False])
def test_an_event_that_the_journal_lost_without_a_gap(record, had_seq):
    rewrite(record)
    last = record.journal.pop()
    for consumer in () if had_seq else CONSUMERS:
        record.deliveries[consumer][-1].event = last | {"seq": None}
    assert found(record) == {"lost event"}


@pytest.mark.parametrize("consumer", CONSUMERS)
def test_two_events_in_the_wrong_order(record, consumer):
    got, place = record.deliveries[consumer], undisturbed_index(record, consumer)
    got[place].event, got[place + 1].event = got[place + 1].event, got[place].event
    assert found(record) == {"out of order"}


@pytest.mark.parametrize("consumer", [*CONSUMERS, "scan"])
def test_a_repeat_on_a_connection_that_held(record, consumer):
    got, place = record.deliveries[consumer], undisturbed_index(record, consumer)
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
    one = record.deliveries[consumer][undisturbed_index(record, consumer)]
    one.event = one.event | {"reader": "another"}
    assert found(record) == {"changed event"}


@pytest.mark.parametrize("consumer", CONSUMERS)
def test_an_event_that_came_late(record, consumer):
    record.deliveries[consumer][undisturbed_index(record, consumer)].time += 20
    assert found(record) == {"late event"}


def test_a_scan_that_is_no_fresh_arrival(record):
    *_, departure = undisturbed_visit(record)
    record.deliveries["scan"].append(Delivery(time_of(departure), departure))
    assert found(record) == {"false scan"}


def test_a_scan_that_is_old(record):
    record.deliveries["scan"][undisturbed_index(record, "scan")].time += 60
    assert found(record) == {"false scan"}


def test_a_scan_whose_delay_makes_it_old(record):
    visit, arrival, _ = undisturbed_visit(record)
    record.spans.append(Span("process stop", [visit.reader], visit.start, visit.start + 0.1))
    rewrite(record, without=[arrival], extra=[arrival | {"delay": 5.5}])
    assert found(record) == set()
    record.deliveries["scan"] += [
        one for one in record.deliveries["socket"] if one.event.get("uid") == visit.uid
    ][:1]
    assert found(record) == {"false scan"}


@pytest.mark.parametrize("family", ["keyboard", "osdp"])
def test_a_card_that_is_reported_once_and_arrives_twice(record, family):
    visit, *events = undisturbed_visit(record, family, decides=False)
    rewrite(record, extra=[at(one, visit.start + 0.8) for one in events])
    assert found(record) == {"door opened twice"}


@pytest.mark.parametrize(("delay", "findings"), [(3.0, set()), (None, {"door opened twice"})])
def test_an_osdp_reader_may_report_a_card_again_after_a_power_cut_but_not_fresh(
    record, delay, findings
):
    visit, arrival, departure = undisturbed_visit(record, "osdp", decides=False)
    record.spans.append(Span("power cut", [visit.reader], visit.start + 0.6, visit.start + 0.7))
    time = visit.start + 0.8
    rewrite(record, extra=[at(arrival, time, delay=delay), at(departure, time)])
    assert found(record) == findings


def test_a_new_card_that_passes_for_repeated(record):
    _, arrival, _ = undisturbed_visit(record)
    rewrite(record, without=[arrival], extra=[arrival | {"reason": "repeated"}])
    assert found(record) == {"wrongly repeated"}


def test_a_card_that_returns_within_debounce_and_arrives_fresh(record):
    arrival = next(one for one in record.journal if one.get("reason") == "repeated")
    rewrite(record, without=[arrival], extra=[arrival | {"reason": None}])
    assert "not debounced" in found(record)


@pytest.mark.parametrize(("after", "is_false"), [(0.01, False), (0.6, True)])
def test_a_delayed_arrival_excuses_only_a_departure_that_follows_at_once(record, after, is_false):
    visit, arrival, departure = undisturbed_visit(record)
    record.visits.insert(0, replace(visit, start=visit.start - 0.2, end=visit.start - 0.1))
    time = time_of(arrival) + after
    flicker = [at(departure, time), at(arrival, time + 0.1, reason="resumed")]
    rewrite(record, without=[arrival], extra=[arrival | {"delay": 0.3}, *flicker])
    assert ("false departure" in found(record)) == is_false


def test_a_later_kill_does_not_excuse_a_false_departure_on_a_reader_with_read(record):
    visit, arrival, departure = undisturbed_visit(record, reads=True)
    time = visit.start + 0.7
    record.spans = [one for one in record.spans if one.kind != "full disk" or one.end < time]
    record.spans.append(Span("kill", [visit.reader], time + 2.5, time + 2.6))
    rewrite(record, extra=[at(departure, time), at(arrival, time + 0.1, reason="resumed")])
    assert "false departure" in found(record)


@pytest.mark.parametrize(("right", "wrong"), [("denied", "granted"), ("granted", "denied")])
def test_a_wrong_decision(record, right, wrong):
    arrival = next(one for one in record.journal if one.get("access") == right)
    rewrite(record, without=[arrival], extra=[arrival | {"access": wrong}])
    assert found(record) == {"wrong decision"}


@pytest.mark.parametrize("kind", ["another card's", "none", "an error"])
def test_an_arrival_without_its_cards_data(record, kind):
    visit, arrival, _ = undisturbed_visit(record, reads=True, decides=False)
    other = next(data for uid, data in record.data.items() if uid != visit.uid)
    data = {"another card's": {"hex": other}, "none": None, "an error": {"error": "no card"}}[kind]
    rewrite(record, without=[arrival], extra=[arrival | {"data": data}])
    assert found(record) == {"card not read" if kind == "an error" else "wrong data"}


def one_switching(record, name):
    """Leaves a run with one tap, which turns this switch on and off. Returns its arrival."""
    reader = record.switches[name].reader
    arrival = next(
        one for one in record.journal if one.get("access") == "granted" and one["reader"] == reader
    )
    time = time_of(arrival)
    record.journal = [arrival := arrival | {"reason": None, "delay": None}]
    record.spans, record.deliveries = [], {}
    record.visits = [Visit(reader, arrival["uid"], time - 0.1, time + 1.5)]
    record.commands = [RelayCommand(time + 0.01, name, True), RelayCommand(time + 1.6, name, False)]
    assert found_at_relays(record) == set()
    return arrival


def found_at_relays(record):
    verdict = Verdict(record.start)
    judge_switches(record, timelines(record), verdict)
    return {kind for kind, _ in verdict.findings}


@pytest.mark.parametrize("name", SWITCHES)
@pytest.mark.parametrize("change", [{"reason": "resumed"}, {"delay": 1.5}, {"reader": "dock"}])
def test_a_relay_that_is_turned_on_by_the_wrong_arrival(record, name, change):
    one_switching(record, name).update(change)
    assert found_at_relays(record) == {"switched on without cause"}


@pytest.mark.parametrize("name", SWITCHES)
def test_a_relay_that_is_turned_on_for_a_card_without_access(record, name):
    record.listed[one_switching(record, name)["uid"]] = False
    assert found_at_relays(record) == {"switched on without cause"}


@pytest.mark.parametrize(
    ("name", "findings"), [("lock", {"switched on without cause"}), ("motor", set())]
)
def test_a_repeated_arrival_may_start_a_machine_but_not_open_a_door(record, name, findings):
    one_switching(record, name)["reason"] = "repeated"
    assert found_at_relays(record) == findings


@pytest.mark.parametrize("fault", ["peer fault", "process stop", "starved daemon", "kill"])
def test_no_fault_excuses_a_late_on(record, fault):
    time = time_of(one_switching(record, "lock"))
    record.spans.append(Span(fault, ["door"], time, time + 2.5, "lock"))
    for command in record.commands:
        command.time += 2.5
    assert found_at_relays(record) == {"switched on without cause"}


@pytest.mark.parametrize("name", SWITCHES)
def test_a_relay_that_is_turned_off_late_or_never(record, name):
    one_switching(record, name)
    record.commands[-1].time += 3
    assert found_at_relays(record) == {"switch left on"}
    on, off = record.commands
    record.spans.append(Span("peer fault", [], on.time, off.time - 1, name))
    assert found_at_relays(record) == set()
    record.commands.pop()
    assert found_at_relays(record) == {"switch left on"}


@pytest.mark.parametrize("name", SWITCHES)
def test_a_granted_tap_that_switches_nothing(record, name):
    one_switching(record, name)
    record.commands.clear()
    assert found_at_relays(record) == {"not switched on"}


def done(record, action):
    return next(one for one in record.accesses if (one.action, one.outcome) == (action, "done"))


def test_a_card_that_changed_with_no_write(record):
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


def test_a_transaction_that_failed_with_no_cause(record):
    visit, *_ = undisturbed_visit(record)
    record.failures.append(Failure(visit.reader, visit.uid, visit.end - 0.2, visit.end - 0.1, ""))
    assert found(record) == {"failed transaction"}


@pytest.mark.parametrize(
    ("name", "step"), [("memory", 4_000_000), ("objects", 5000), ("descriptors", 1), ("tasks", 1)]
)
def test_growth(record, name, step):
    for number, sample in enumerate(record.samples):
        setattr(sample, name, getattr(sample, name) + number * step)
    assert found(record) == {f"growing {name}"}
