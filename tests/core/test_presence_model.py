"""The three presence rules, demanded of seeded random worlds for every way of reporting."""

import os
import random
from dataclasses import dataclass
from math import inf

import pytest

from readerd.core.presence.host import MAX_QUEUED
from tests.core.world import SCAN_STEPS, STEP, World, run

SECOND = round(1 / STEP)
FAULTS = {
    "power": ({"powered": False}, {"powered": True}),
    "stall": ({"line": "stalled"}, {"line": "ok"}),
    "noise": ({"line": "noisy"}, {"line": "ok"}),
    "host": ({"host_runs": False}, {"host_runs": True}),
}
# What docs/events.md lists as undetectable: these faults are not put into such a world.
UNDETECTABLE = {"listen": {"power", "stall"}, "entry": {"stall"}}


@dataclass
class Span:
    what: str
    start: int
    end: int

    def touches(self, start, end):
        return self.start <= end and start <= self.end


def spans(rng, kinds, lengths, gaps, until):
    result, at = [], 2 * SECOND
    while (at := at + round(rng.choice(gaps) * SECOND) + rng.randrange(10)) < until:
        end = at + round(rng.choice(lengths) * SECOND) + rng.randrange(10)
        result.append(Span(rng.choice(kinds), at, end))
        at = end
    return result


def play(way, seed, monkeypatch, remote):
    rng, until = random.Random(f"{way} {seed}"), 150 * SECOND
    visits = spans(rng, "AAB", [0.5, 0.5, 3, 15], [1.2, 1.2, 3, 8], until)
    kinds = sorted(FAULTS.keys() - UNDETECTABLE.get(way, set()))
    # Faults are far enough apart for the reader to be back, and checked, between them.
    faults = spans(rng, kinds, [0.3, 0.7, 2, 5, 12], [8, 12, 20], until)
    script = {}
    for visit in visits:
        script.setdefault(visit.start, {})["tag"] = visit.what
        script.setdefault(visit.end, {})["tag"] = None
    for fault in faults:
        for step, change in zip((fault.start, fault.end), FAULTS[fault.what], strict=True):
            script.setdefault(step, {}).update(change)
    world = World(way, script)
    return world, visits, faults, run(world, until + 25 * SECOND, monkeypatch, remote=remote)


@pytest.mark.parametrize("remote", [False, True], ids=["local", "remote"])
@pytest.mark.parametrize("way", ["cyclic", "both", "entry", "poll", "listen"])
@pytest.mark.parametrize("seed", range(int(os.environ.get("MODEL_SEEDS", 4))))
def test_the_rules_hold(way, seed, remote, monkeypatch):
    world, visits, faults, events = play(way, seed, monkeypatch, remote)
    arrivals = [(step, event) for step, event in events if event.kind == "arrived"]
    for uid in "AB":
        kinds = [event.kind for _, event in events if event.uid == uid]
        assert kinds == ["arrived", "departed"] * (len(kinds) // 2)
        own = [visit for visit in visits if visit.what == uid]

        # Rule 3: the tag was there within the last second, or within `delay`.
        # Rules 1 and 2: each counted arrival has a visit of its own.
        unused = list(own)
        for step, event in (one for one in arrivals if one[1].uid == uid):
            oldest = step - (event.delay or 1) * SECOND
            story = f"{event.reason}, delay {event.delay} at {step}, in {own} and {faults}"
            assert any(visit.touches(oldest, step) for visit in own), f"too old: {story}"
            if event.reason is None:
                visit = next((one for one in unused if one.touches(oldest, step)), None)
                assert visit, f"counted twice: {story}"
                unused.remove(visit)

    for number, visit in enumerate(visits):
        earlier = [one for one in visits[:number] if one.what == visit.what]
        if way == "entry" and earlier and falls_into_a_probe(visit, world):
            continue
        step, arrival = next(
            ((s, e) for s, e in arrivals if e.uid == visit.what and s >= visit.start), (inf, None)
        )
        near = [one for one in faults if one.touches(visit.start - 7 * SECOND, visit.end)]
        story = f"{visit} near {near}: {arrival and (step, arrival.reason, arrival.delay)}"
        if not near:
            # No overcorrection: it is fresh, and comes with the first scan.
            assert step <= visit.start + SCAN_STEPS + 3, f"late or lost: {story}"
            assert arrival.fresh or (way == "both" and exit_was_lost(earlier, faults)), story
        elif way != "poll" and [one.what for one in near] == ["host"]:
            # A stall of the host loses no tap, though taps of one tag can merge.
            if earlier and earlier[-1].end > near[0].start - 1.2 * SECOND:
                continue
            assert step <= max(visit.start, near[0].end) + SECOND, f"lost: {story}"
            assert arrival.reason is None, story


def falls_into_a_probe(visit, world):
    """Such a tap cannot be told from a re-announcement of the same tag."""
    return any(-SCAN_STEPS <= visit.start - step <= 2 * SCAN_STEPS for step in world.probes)


def exit_was_lost(earlier, faults):
    """Whether a fault swallowed the report of the tag's last departure."""
    lossy = [one for one in faults if one.what in ("power", "noise")]
    return any(one.touches(v.end, v.end + SCAN_STEPS) for v in earlier[-1:] for one in lossy)


@pytest.mark.parametrize("way", ["cyclic", "both", "entry", "poll", "listen"])
def test_a_flickering_tag_is_fresh_once_with_debounce(way, monkeypatch):
    script = {}
    for flicker in range(4):
        start = 2 * SECOND + flicker * 140
        script |= {start: {"tag": "A"}, start + 20: {"tag": None}}
    events = run(World(way, script), 9 * SECOND, monkeypatch, debounce="5s")
    reasons = [event.reason for _, event in events if event.kind == "arrived"]
    assert reasons == [None, "repeated", "repeated", "repeated"]


@pytest.mark.parametrize(("stall", "connections"), [(10, 1), (25, 2)])
def test_a_tap_outlasts_a_network_stall_while_the_connection_is_kept(
    stall, connections, monkeypatch
):
    start = 2 * SECOND
    script = {start: {"line": "stalled", "tag": "A"}, start + 50: {"tag": None}}
    world = World("cyclic", script | {start + stall * SECOND: {"line": "ok"}})
    (_, arrival), _ = run(world, (stall + 8) * SECOND, monkeypatch, remote=True)
    assert (arrival.reason, arrival.delay > stall) == (None, True)
    assert min(world.connections, 2) == connections


def test_what_a_converter_stored_is_bounded(monkeypatch):
    world = World("both", {})
    world.to_host += [f"came {n}\nleft {n}\n".encode() for n in range(MAX_QUEUED)]
    events = run(world, 3 * SECOND, monkeypatch, remote=True)
    arrivals = [(event.uid, event.delay) for _, event in events if event.kind == "arrived"]
    assert arrivals == [(str(n), 86400) for n in range(MAX_QUEUED // 2, MAX_QUEUED)]
