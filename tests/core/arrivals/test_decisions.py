"""Names and decisions in the events of `readerd.start`, and the signal that answers a tap."""

import asyncio
from contextlib import asynccontextmanager

import pytest

import readerd
from readerd import testing
from readerd.core.transactions import feedback
from readerd.drivers.schlegel.driver import SchlegelDriver
from tests.support.waiting import PATIENCE, expect, next_event, until

SITE_KEY = "00112233445566778899AABBCCDDEEFF"
VERIFY = {"application": "F54230", "key": "site"}
TAGS = "uid,name,groups\nDB097460,Ada,staff\nDB097461,Bob,guests\n04782E21801D80,Cy,staff\n"


@pytest.fixture
def signals(monkeypatch):
    given = []

    async def signal(_, meaning):
        given.append(meaning)

    monkeypatch.setattr(SchlegelDriver, "signal", signal)
    return given


@pytest.fixture
def door(tmp_path):
    @asynccontextmanager
    async def door(**settings):
        (tmp_path / "tags.csv").write_text(TAGS)
        async with testing.SchlegelSimulator() as simulator:
            config = {
                "tags": tmp_path / "tags.csv",
                "keys": {"site": SITE_KEY},
                "readers": {"door": simulator.settings(mode="both", **settings)},
            }
            async with readerd.start(config) as hub, hub.subscribe() as events:
                await expect(events, "online")

                async def tap(card):
                    simulator.place(card)
                    arrival = await next_event(events)
                    simulator.remove()
                    return arrival, await next_event(events)

                yield tap, simulator, hub, events

    return door


def decision(event):
    return event.name, event.access, event.denial


async def test_each_fresh_arrival_is_decided_and_answered(door, signals):
    async with door(allow=["staff"], debounce="1h") as (tap, *_):
        for uid, wanted, answers in [
            ("DB097460", ("Ada", "granted", None), ["ok"]),
            ("DB097460", ("Ada", "granted", None), ["ok"]),  # repeated, so no signal
            ("DB097461", ("Bob", "denied", "not_allowed"), ["ok", "refused"]),
            ("DB097462", (None, "denied", "unknown"), ["ok", "refused", "refused"]),
        ]:
            arrival, departure = await tap(testing.ClassicCard(uid))
            assert decision(arrival) == wanted
            assert decision(departure) == (wanted[0], None, None)
            assert signals == answers


async def test_a_stop_ends_an_answer_that_the_reader_has_not_confirmed(door, monkeypatch):
    given = []

    async def signal(_, meaning):
        given.append(meaning)
        await asyncio.Event().wait()

    async def end_signal(_):
        given.append("idle")

    monkeypatch.setattr(SchlegelDriver, "signal", signal)
    monkeypatch.setattr(SchlegelDriver, "end_signal", end_signal)
    monkeypatch.setattr(feedback, "CLOSE_TIMEOUT", PATIENCE)
    async with door(allow=["staff"]) as (_, simulator, *_):
        simulator.place(testing.ClassicCard("DB097460"))
        await until(lambda: given)
    assert given == ["ok", "idle"]


async def test_without_allow_a_tag_only_gets_its_name(door, signals):
    async with door() as (tap, *_):
        arrival, _ = await tap(testing.ClassicCard("DB097460"))
    assert (decision(arrival), signals) == (("Ada", None, None), [])


async def test_a_resting_tag_keeps_its_name_when_the_list_changes(door, tmp_path):
    async def is_reloaded():
        return (await hub.status()).tags.count == 1

    async with door() as (_, simulator, hub, events):
        simulator.place(testing.ClassicCard("DB097460"))
        await expect(events, "arrived DB097460")
        (tmp_path / "tags.csv").write_text("uid,name\nDB097460,Eve\n")
        await until(is_reloaded)
        simulator.remove()
        assert (await next_event(events)).name == "Ada"


@pytest.mark.parametrize(("allow", "denied"), [(["staff"], "denied"), (None, None)])
async def test_a_listed_uid_without_its_key_is_unverified(door, allow, denied):
    genuine, clone = testing.DesfireCard(), testing.DesfireCard()
    genuine.provision("F54230", SITE_KEY)
    async with door(allow=allow, verify=VERIFY) as (tap, *_):
        arrival, _ = await tap(clone)
        assert (arrival.verified, *decision(arrival)) == (False, "Cy", denied, "unverified")
        arrival, _ = await tap(genuine)
        assert (arrival.verified, *decision(arrival)) == (True, "Cy", allow and "granted", None)
