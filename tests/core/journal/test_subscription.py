import asyncio
import tracemalloc

import pytest

from readerd.api.queries import Filter
from readerd.core.journal import backlog
from readerd.core.journal.subscription import MAX_PRESENT
from tests.support.journals import FakeMachine, fill, opened, record, record_many, stored, tag_event
from tests.support.waiting import brief, expect, next_event


async def take(events, count):
    return [await next_event(events) for _ in range(count)]


async def test_events_are_numbered_from_one_and_replay_as_they_were_delivered(anywhere):
    async with opened(anywhere) as journal, journal.subscribe(Filter()) as events:
        ids = record_many(journal, 3)
        live = await take(events, 3)
        assert [(event.id, event.seq) for event in live] == list(zip(ids, [1, 2, 3], strict=True))
        assert live[2].cursor == events.cursor == f"{journal.name}:3"
        for since, rest in [(0, live), (2, live[2:]), (live[0].cursor, live[1:])]:
            async with journal.subscribe(Filter(since=since)) as again:
                assert await take(again, len(rest)) == rest


async def test_without_since_it_starts_now(anywhere):
    async with opened(anywhere) as journal:
        await fill(journal, 2)
        record(journal, uid="01")
        async with journal.subscribe(Filter()) as events:
            assert events.since == f"{journal.name}:2"
            record(journal, uid="02")
            await expect(events, "arrived 02")


async def test_replay_passes_into_live_events_with_nothing_lost_or_doubled(anywhere, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_RECENT", 20)
    async with opened(anywhere) as journal:
        ids = record_many(journal, 700)
        await stored(journal, 700)
        async with journal.subscribe(Filter(since=0)) as events:
            got = []
            while len(got) < len(ids):
                got += await take(events, min(50, len(ids) - len(got)))
                if len(ids) < 2000:
                    ids += record_many(journal, 35)
        assert [(event.seq, event.id) for event in got] == list(enumerate(ids, start=1))


async def test_a_subscriber_that_does_not_read_holds_up_nobody_and_catches_up(path):
    count = backlog.MAX_RECENT + 500
    async with (
        opened(path) as journal,
        journal.subscribe(Filter()) as slow,
        journal.subscribe(Filter()) as quick,
    ):
        record_many(journal, count)
        first = await take(quick, count)
        assert await take(slow, count) == first


async def test_replay_needs_no_more_memory_for_more_events(path):
    async with opened(path) as journal:
        await fill(journal, 10_000)

    async def peak(since):
        async with opened(path) as journal, journal.subscribe(Filter(since=since)) as events:
            tracemalloc.start()
            try:
                while (await anext(events)).seq < 10_000:
                    pass
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    assert await peak(9000) * 2 > await peak(0)


async def test_the_cursor_moves_past_what_the_filter_leaves_out(anywhere):
    wanted = Filter(readers=["door"], kinds=["arrived"])
    async with opened(anywhere) as journal, journal.subscribe(wanted) as events:
        record(journal, uid="01", reader="gate")
        record(journal, uid="02")
        record(journal, "departed", "02", reason="timeout")
        await expect(events, "arrived 02")
        assert events.cursor == f"{journal.name}:2"
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(events), 0.01)
        assert (events.since, events.cursor) == (f"{journal.name}:0", f"{journal.name}:3")
        assert events.caught_up


@pytest.mark.parametrize("cursor", ["0badcafe:1", "0badcafe:0", "99", "{name}:99"])
async def test_a_cursor_that_is_not_of_this_journal_resets(anywhere, cursor):
    async with opened(anywhere) as journal:
        await fill(journal, 2)
        wanted = Filter(since=cursor.format(name=journal.name), kinds=["departed"])
        async with journal.subscribe(wanted) as events:
            gap = await next_event(events)
            assert (gap.kind, gap.seq, events.cursor) == ("reset", None, f"{journal.name}:0")
            assert [event.seq for event in await take(events, 2)] == [1, 2]


@pytest.mark.parametrize("jump", [0, 365, -365])
async def test_max_age_is_judged_at_the_events_turn_whatever_the_wall_clock_does(anywhere, jump):
    machine = FakeMachine()
    async with opened(anywhere, machine) as journal, journal.subscribe(Filter(max_age=2)) as events:
        record(journal, uid="01")
        machine.wait(seconds=2)
        record(journal, uid="02")
        await stored(journal, 2)
        machine.wait(seconds=1)
        machine.jump(days=jump)
        await expect(events, "arrived 02")
        assert events.age == pytest.approx(1, abs=0.001)


@pytest.mark.parametrize(
    ("reboot", "seconds", "is_fresh"), [(False, 1, True), (False, 6, False), (True, 1, False)]
)
async def test_max_age_of_an_event_of_the_last_run(path, reboot, seconds, is_fresh):
    machine = FakeMachine()
    async with opened(path, machine) as journal:
        record(journal, "departed", "01", reason="timeout")
    machine.wait(seconds=seconds)
    if reboot:  # the wall clock goes on where it stopped, but the machine has been up for 10 s
        machine.reboot()
    async with (
        opened(path, machine) as journal,
        journal.subscribe(Filter(since=0, max_age=5)) as events,
    ):
        record(journal, uid="02")
        assert (await next_event(events)).uid == ("01" if is_fresh else "02")


async def test_present_events_keep_their_place_and_are_not_stored(anywhere):
    wanted = Filter(readers=["door"], kinds=["arrived", "present", "departed"])
    async with opened(anywhere) as journal, journal.subscribe(Filter()) as plain:
        assert not journal.wants_present
        async with journal.subscribe(wanted) as events:
            async with journal.subscribe(Filter(kinds=["present"])):
                assert journal.wants_present_of("gate")
            assert journal.wants_present
            assert (journal.wants_present_of("door"), journal.wants_present_of("gate")) == (1, 0)
            record(journal, uid="01")
            journal.offer(tag_event(journal, "present", "01"))
            journal.offer(tag_event(journal, "present", "02", "gate"))
            record(journal, "departed", "01", reason="timeout")
            got = await expect(events, "arrived 01", "present 01", "departed 01 timeout")
            assert [event.seq for event in got] == [1, None, 2]
        assert not journal.wants_present
        await expect(plain, "arrived 01", "departed 01 timeout")


async def test_only_the_latest_present_events_wait():
    async with opened() as journal, journal.subscribe(Filter(kinds=["present"])) as events:
        for number in range(MAX_PRESENT + 5):
            journal.offer(tag_event(journal, "present", f"{number:04}"))
        await expect(events, "present 0005")


async def test_iteration_ends_after_the_last_event_also_for_one_far_behind(anywhere, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_RECENT", 5)
    opening = opened(anywhere)
    journal = await opening.__aenter__()
    async with journal.subscribe(Filter()) as events:
        ids = record_many(journal, 300)
        await opening.__aexit__(None, None, None)
        assert [event.id async for event in events] == ids


async def test_a_wait_that_is_cancelled_loses_nothing(path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_RECENT", 1)
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        await fill(journal, 3)
        reading = asyncio.ensure_future(anext(events))
        await asyncio.sleep(0)
        assert reading.cancel()
        assert [event.seq for event in await take(events, 3)] == [1, 2, 3]


async def test_an_event_without_a_json_form_becomes_a_gap_and_stops_nothing(anywhere):
    async with opened(anywhere) as journal, journal.subscribe(Filter()) as events:
        record(journal, details={"odd": object()})
        record(journal, uid="02")
        got = await take(events, 2)
        assert [(brief(event), event.seq) for event in got] == [("unstored", 1), ("arrived 02", 2)]
