import asyncio
import sqlite3
import threading

import pytest

from readerd.api.queries import Filter, HistoryQuery
from readerd.core.journal import backlog, recorder
from readerd.core.journal.files import Damage
from tests.support.journals import FakeMachine, fill, opened, record, record_many, stored
from tests.support.waiting import PATIENCE, brief, expect, next_event, until


class Disk:
    """Stands between the journal and its commits."""

    def __init__(self, monkeypatch):
        self.full = False
        self._monkeypatch = monkeypatch
        self._moving = threading.Event()
        self._moving.set()
        commit = recorder.commit

        def troubled(*arguments):
            self._moving.wait(PATIENCE)
            if self.full:
                raise sqlite3.OperationalError("database or disk is full")
            return commit(*arguments)

        monkeypatch.setattr(recorder, "commit", troubled)

    def break_down(self, state):
        if state == "stalled":
            self._monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", 0.01)
            self._moving.clear()
        else:
            self.full = True

    def recover(self):
        self._monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", PATIENCE)
        self.full = False
        self._moving.set()


@pytest.fixture
def disk(monkeypatch):
    disk = Disk(monkeypatch)
    yield disk
    disk.recover()


either = pytest.mark.parametrize("state", ["stalled", "failing"])


@either
async def test_events_go_out_without_a_seq_and_are_stored_late_but_not_sent_twice(
    path, disk, state
):
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        disk.break_down(state)
        early = []
        for uid in ("01", "02"):
            record(journal, uid=uid)
            early += await expect(events, f"arrived {uid}")
        assert [event.seq for event in early] == [None, None]
        status = journal.status()
        assert (status.state, status.unstored, status.last_seq) == (state, 2, 0)
        assert "disk" in status.reason
        async with journal.subscribe(Filter(since=0)) as newcomer:
            await expect(newcomer, "arrived 01", "arrived 02")

        disk.recover()
        await stored(journal, 2)
        record(journal, uid="03")
        (event,) = await expect(events, "arrived 03")
        assert (event.seq, journal.status().state, journal.status().unstored) == (3, "ok", 0)
        history = (await journal.history(HistoryQuery())).events
        assert [event.model_copy(update={"seq": None}) for event in history[:2]] == early
    async with opened(path) as journal:
        pass
    async with opened(path) as journal:
        assert (await journal.history(HistoryQuery(kinds=["unstored"]))).events == []


@either
async def test_what_finds_no_room_to_wait_is_recorded_as_a_gap(path, disk, state):
    room = backlog.MAX_WAITING
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        disk.break_down(state)
        ids = record_many(journal, room + 7)
        assert [(await anext(events)).id for _ in ids] == ids
        disk.recover()
        gap = await next_event(events)
        assert (gap.kind, gap.count, gap.seq) == ("unstored", 7, room + 1)
        record(journal, uid="01")
        await expect(events, "arrived 01")
        history = (await journal.history(HistoryQuery(since=room - 1))).events
        assert [event.id for event in history[:2]] == [ids[room - 1], gap.id]
        assert journal.status().unstored == 7


async def test_a_subscriber_that_fell_behind_meanwhile_gets_each_id_once(path, disk, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_RECENT", 3)
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        disk.break_down("failing")
        ids = record_many(journal, 20)
        got = [await next_event(events) for _ in range(8)]
        disk.recover()
        await stored(journal, 20)
        got += [await next_event(events) for _ in range(12)]
        assert [event.id for event in got] == ids
        assert [event.seq for event in got] == [None] * 8 + list(range(9, 21))


@either
async def test_closing_does_not_wait_for_the_disk_and_the_next_run_records_the_loss(
    path, disk, state, monkeypatch
):
    opening = opened(path)
    journal = await opening.__aenter__()
    await fill(journal, 1)
    async with journal.subscribe(Filter()) as events:
        disk.break_down(state)
        record(journal, "departed", "01", reason="shutdown")
        with monkeypatch.context() as hurry:
            hurry.setattr(recorder, "CLOSE_TIMEOUT", 0.05)
            hurry.setattr("readerd.core.journal.journal._FILE_CLOSE_TIMEOUT", 0.05)
            await opening.__aexit__(None, None, None)
        assert [(brief(e), e.seq) async for e in events] == [("departed 01 shutdown", None)]
    disk.full = True
    disk._moving.set()
    await until(lambda: not any("journal" in thread.name for thread in threading.enumerate()))
    disk.recover()
    for _ in range(2):
        async with opened(path) as journal:
            await stored(journal, 2)
            (gap,) = (await journal.history(HistoryQuery(since=1))).events
            assert (gap.kind, gap.count) == ("unstored", None)


async def test_a_failing_disk_is_logged_once(path, disk, capsys):
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        for seq in (1, 2, 3):
            disk.break_down("failing")
            record(journal, uid=f"0{seq}")
            await next_event(events)
            disk.recover()
            await stored(journal, seq)
    log = "".join(capsys.readouterr())
    assert (log.count("disk is full"), log.count("storing again")) == (1, 1)


async def test_a_disk_that_ruins_every_journal_gets_a_new_one_only_now_and_then(path, monkeypatch):
    def ruined(*_):
        raise Damage("malformed")

    machine = FakeMachine()
    async with opened(path, machine) as journal, journal.subscribe(Filter()) as events:
        with monkeypatch.context() as ruin:
            ruin.setattr(recorder, "commit", ruined)
            record(journal, uid="01")
            await expect(events, "reset", "arrived 01")
        assert journal.status().state == "failing"
        assert len(list(path.parent.glob("*.damaged-*"))) == 1
        machine.wait(minutes=2)
        await stored(journal, 1)


async def test_a_tag_that_came_while_the_disk_was_full_is_no_news_after_restarts(path, disk):
    async with opened(path) as journal:
        record(journal, uid="01")
        await stored(journal, 1)
        disk.break_down("failing")
        record(journal, "departed", "01", reason="shutdown")
        record(journal, uid="02")
        record(journal, uid="03")
        record(journal, "departed", "03", reason="timeout")
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        await expect(events, "unstored", "departed 01 restart", "departed 02 restart")
    disk.recover()
    for _ in range(2):
        async with opened(path) as journal:
            assert journal.interrupted("door") == {
                "01": "restart",
                "02": "restart",
                "03": "timeout",
            }
    assert b'"02"' not in path.with_name("events.db.lock").read_bytes()


async def test_only_so_many_unstored_tags_outlast_a_restart(path, disk):
    async with opened(path) as journal:
        disk.break_down("failing")
        for number in range(300):
            record(journal, reader=f"door-{number}")
    async with opened(path) as journal:
        assert 150 < sum(len(journal.interrupted(f"door-{n}")) for n in range(300)) < 300


async def test_recent_departures_come_from_memory_if_the_disk_fails(path, disk, monkeypatch):
    def unreadable(*_, **__):
        raise sqlite3.OperationalError("disk I/O error")

    monkeypatch.setattr("readerd.core.journal.journal.read_departures", unreadable)
    async with opened(path) as journal:
        disk.break_down("failing")
        record(journal, "departed", "01", reason="reported")
        assert list(await journal.recent_departures("door", 60)) == ["01"]


@pytest.mark.parametrize("way", ["live", "replayed", "unstored"])
async def test_max_age_adds_the_delay_of_an_event_to_its_age(path, disk, monkeypatch, way):
    machine = FakeMachine()
    if way == "replayed":
        monkeypatch.setattr(backlog, "MAX_RECENT", 1)
    async with opened(path, machine) as journal, journal.subscribe(Filter(max_age=2)) as events:
        disk.full = way == "unstored"
        record(journal, uid="01", delay=1.5)
        record(journal, uid="02", delay=0.5)
        record(journal, uid="03")
        await journal.flush()
        machine.wait(seconds=1)
        await expect(events, "arrived 02")
        assert events.age == pytest.approx(1.5, abs=0.001)
        await expect(events, "arrived 03")


@pytest.mark.parametrize("turns", range(8))
def test_a_program_that_returns_with_the_journal_open_loses_and_repeats_nothing(path, turns):
    """`asyncio.run` cancels all tasks at once, also in the middle of a commit."""

    async def background(ready):
        async with opened(path) as journal:
            record(journal, uid="01")
            ready.set()
            try:
                await asyncio.Future()
            finally:
                record(journal, "departed", "01", reason="shutdown")

    async def main():
        ready = asyncio.Event()
        task = asyncio.create_task(background(ready))
        await ready.wait()
        for _ in range(turns**2):
            await asyncio.sleep(0)
        return task

    async def history():
        async with opened(path) as journal:
            await journal.flush()
            return [brief(event) for event in (await journal.history(HistoryQuery())).events]

    assert asyncio.run(main()).cancelled()
    assert asyncio.run(history()) == ["arrived 01", "departed 01 shutdown"]
