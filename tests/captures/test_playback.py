"""Each NAME.capture here is played to the real daemon, which must give NAME.events."""

import json
from pathlib import Path

import pytest

from readerd.captures.format import parse_capture, read_file
from readerd.testing import StreamSimulator
from readerd.testing.demo_readers import simulator_classes
from readerd.testing.player import Player
from tests.support.process import daemon
from tests.support.waiting import expect, next_event

CAPTURES = sorted(Path(__file__).parent.glob("*.capture"))
_DIFFER_EACH_RUN = {"id", "journal", "seq", "time", "node", "reader", "dwell"}


def expected_events(path):
    events = map(json.loads, path.with_suffix(".events").read_text().splitlines())
    return [
        {name: value for name, value in event.items() if name not in _DIFFER_EACH_RUN}
        for event in events
        if event.get("type", "tag") == "tag"
    ]


@pytest.mark.parametrize("path", CAPTURES, ids=lambda path: path.stem)
async def test_the_daemon_gives_the_expected_events(path, tmp_path):
    capture, expected = parse_capture(read_file(path)), expected_events(path)
    assert capture.notes["origin"]
    assert expected
    # A tag that is still there at the end departs when the daemon stops; so does one that arrives
    # against expectation, which shows it.
    before_stop = [event for event in expected if event.get("reason") != "shutdown"]
    async with Player(capture) as player, daemon(tmp_path, {"r": player.settings()}) as run:
        await expect(run, "online")
        await player.play()
        events = [await next_event(run) for _ in before_stop]
        assert await run.stop() == 0
        events += [event async for event in run]
    assert len(events) == len(expected), events
    for event, wanted in zip(events, expected, strict=True):
        assert {name: event[name] for name in wanted} == wanted


def test_each_serial_family_has_a_capture():
    serial = {
        name for name, kind in simulator_classes().items() if issubclass(kind, StreamSimulator)
    }
    assert {parse_capture(read_file(path)).driver for path in CAPTURES} >= serial
