"""What each consumer got, against the journal."""

from itertools import pairwise

from tests.soak.oracle.timeline import READ_WAIT, RESTARTS, periods, unrecorded_periods
from tests.soak.oracle.verdict import describe
from tests.soak.record import STALLS, process_of
from tests.support.events import is_fresh, time_of

LIVE = 3.0
"""A connected consumer has each event within this time, also on a full disk."""
RECONNECT = 7.0
"""The daemon tries the broker at least every 5 s, and the listener every second."""
SCAN_AGE = 5.0

_BROKER_LOSSES = ("broker stop", "broker freeze")


def judge_delivery(record, _timelines, verdict):
    _judge_journal(record, verdict)
    _judge_unstored(record, verdict)
    restarts = periods(record.spans_of("start", *RESTARTS), after=1.0) | unrecorded_periods(record)
    down = restarts | periods(record.spans_of(*STALLS, "process stop"))
    no_broker = down | periods(record.spans_of(*_BROKER_LOSSES), after=RECONNECT)
    away = periods(record.spans_of("subscriber away"))
    lost_connection = periods(record.spans_of(*RESTARTS, *_BROKER_LOSSES))
    hook_faults = [one for one in record.spans_of("peer fault") if one.peer == "webhook"]
    no_receiver = down | periods(hook_faults, after=RECONNECT)
    lost_reply = periods([*record.spans_of(*RESTARTS), *hook_faults])

    def never(first, again):
        return False

    def after_resuming(first, again):
        return first.event["seq"] is None and away.touch(first.time, again.time)

    def after_reconnecting(first, again):
        is_soon = no_broker.touch(again.time - LIVE, again.time)
        return is_soon and lost_connection.touch(time_of(first.event), again.time)

    def after_lost_reply(first, again):
        return lost_reply.touch(first.time, again.time)

    for name, may_repeat, absent in [
        ("socket", never, down),
        ("resumer", after_resuming, down | away),
        ("mqtt", after_reconnecting, no_broker),
        ("webhook", after_lost_reply, no_receiver),
    ]:
        firsts = _judge_repeats(record, name, may_repeat, verdict)
        _judge_stream(record, name, firsts, absent, verdict)
    _judge_scans(record, _judge_repeats(record, "scan", never, verdict), no_broker, verdict)


def _number(event):
    return int(event["id"].partition("-")[2])


def _same(one, other):
    return one | {"seq": None} == other | {"seq": None}


def _judge_journal(record, verdict):
    for before, event in pairwise([{"seq": 0}, *record.journal]):
        if event["seq"] != before["seq"] + 1:
            verdict.find("lost event", time_of(event), f"in the journal, before {describe(event)}")
    # The events of a reader with `read` wait for their cards, so other events may pass them.
    latest = {}
    for event in record.journal:
        key = process_of(event), event["reader"] if _may_wait(record, event) else None
        if _number(event) <= latest.get(key, -1):
            verdict.find("out of order", time_of(event), f"in the journal: {describe(event)}")
        latest[key] = _number(event)


def _may_wait(record, event):
    return event["type"] in ("tag", "reader") and record.readers[event["reader"]].reads


def _judge_unstored(record, verdict):
    """Only the end of a process may go unstored, and the journal must say so in that place."""
    for event in record.unstored().values():
        verdict.counts["events seen live and never stored"] += 1
        time = time_of(event)
        later = (one for one in record.journal if time_of(one) > time)
        if _may_wait(record, event):
            later = (one for one in later if process_of(one) != process_of(event))
        after = next(later, None)
        if event["seq"] is not None:
            verdict.find("lost event", time, f"the journal lacks {describe(event)}")
        elif not after or after["kind"] != "unstored" or process_of(after) == process_of(event):
            verdict.find("lost event", time, f"no gap stands for {describe(event)}")


def _judge_repeats(record, name, may_repeat, verdict):
    """Returns the first delivery of each event, by id."""
    stored = {event["id"]: event for event in record.journal}
    firsts, latest = {}, {}
    for one in record.deliveries[name]:
        event = one.event
        first = firsts.setdefault(event["id"], one)
        truth = stored.get(event["id"], first.event)
        if not _same(event, truth) or event["seq"] not in (None, truth["seq"]):
            verdict.find("changed event", one.time, f"{name} got {describe(event)}")
        if event["id"] in latest:
            verdict.counts[f"repeats for {name}"] += 1
            if not may_repeat(latest[event["id"]], one):
                verdict.find("repeated event", one.time, f"{name} got {describe(event)}")
        latest[event["id"]] = one
    return firsts


def _judge_stream(record, name, firsts, absent, verdict):
    for event in record.journal:
        limit = LIVE + (READ_WAIT if _may_wait(record, event) else 0)
        if (first := firsts.get(event["id"])) is None:
            # The switches' last "off" would be delivered after the next start.
            if event["type"] != "switch" or time_of(event) < record.last_stop:
                verdict.find("lost event", time_of(event), f"{name} lacks {describe(event)}")
        elif absent.time_outside(time_of(event), first.time) > limit:
            verdict.find("late event", first.time, f"{name} got {describe(event)}")
    places = {event["id"]: place for place, event in enumerate(record.journal)}
    for before, one in pairwise(one for key, one in firsts.items() if key in places):
        if places[one.event["id"]] < places[before.event["id"]]:
            verdict.find("out of order", one.time, f"{name} got {describe(one.event)}")


def _judge_scans(record, scans, no_broker, verdict):
    held_up = periods(record.spans_of(*STALLS, *_BROKER_LOSSES))
    for one in scans.values():
        event, time = one.event, time_of(one.event)
        # Only a broker that froze with the scan already on its way can deliver it later.
        began_before = held_up.touch(time - LIVE, time - 0.1) and held_up.touch(time, time)
        age = one.time - time if began_before else held_up.time_outside(time, one.time)
        delay = event.get("delay") or 0.0
        is_old = delay > SCAN_AGE or age + delay > SCAN_AGE + LIVE
        if (event["kind"], event["reason"]) != ("arrived", None) or is_old:
            verdict.find("false scan", one.time, describe(event))
    for event in record.journal:
        time = time_of(event)
        if is_fresh(event) and not no_broker.touch(time, time + LIVE):
            verdict.counts["scans due"] += 1
            if event["id"] not in scans:
                verdict.find("lost scan", time, describe(event))
