import asyncio
import sqlite3
import subprocess
from contextlib import closing

import pytest

from readerd.api.queries import Filter, HistoryQuery
from readerd.core.journal import backlog
from tests.support.journals import FakeMachine, fill, opened, record, stored
from tests.support.waiting import next_event, until


async def test_old_events_are_pruned_and_a_gap_says_which(anywhere):
    machine = FakeMachine()
    async with opened(anywhere, machine, keep="30d") as journal:
        await fill(journal, 2500)
        machine.wait(days=20)
        await fill(journal, 2)
        machine.wait(days=11)
        await fill(journal, 1)
        await until(lambda: journal.status().first_seq == 2501)
        async with journal.subscribe(Filter(since=7, readers=["door"], max_age=1)) as events:
            gap = await next_event(events)
            assert (gap.kind, gap.first, gap.last, gap.count) == ("pruned", 8, 2500, 2493)
            assert events.cursor == f"{journal.name}:2500"
        page = await journal.history(HistoryQuery(since=7, limit=1))
        assert (page.events[0].count, page.next) == (2493, f"{journal.name}:2500")
        assert (await journal.history(HistoryQuery())).events[0].seq == 2501


async def test_an_idle_journal_prunes_by_itself_and_never_gives_a_number_twice(path):
    async with opened(path, keep="50ms") as journal:
        record(journal, "departed", "5EC2E7ED", reason="reported")
        await stored(journal, 1)
        await until(lambda: journal.status().first_seq is None)
    assert b"5EC2E7ED" not in path.read_bytes()
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        record(journal)
        assert (await next_event(events)).seq == 2


async def test_an_idle_journal_sleeps_until_there_is_something_to_prune(anywhere):
    async with opened(anywhere, FakeMachine(), keep="1d") as journal:

        def sleeps_for():
            return journal._recorder._pause.deadline - asyncio.get_running_loop().time()

        await asyncio.sleep(0)
        assert sleeps_for() == float("inf")
        await fill(journal, 1)
        assert 86400 + 30 < sleeps_for() <= 86400 + 60.001


@pytest.mark.parametrize("days", [20_000, -20_000])
async def test_a_jump_of_the_wall_clock_prunes_nothing_recent(path, days):
    machine = FakeMachine()
    for reboot in (False, False, True, False):
        async with opened(path, machine) as journal:
            await fill(journal, 1)
            machine.jump(days=days)
            await fill(journal, 1)
            assert journal.status().first_seq == 1
        machine.jump(days=days)
        if reboot:
            machine.reboot()


@pytest.mark.parametrize("reboot", [False, True])
async def test_the_time_between_runs_counts(path, reboot):
    machine = FakeMachine()
    async with opened(path, machine, keep="30d") as journal:
        await fill(journal, 1)
        machine.wait(days=25)
        await fill(journal, 1)
    machine.wait(days=6)
    if reboot:
        machine.reboot()
    async with opened(path, machine, keep="30d") as journal:
        await until(lambda: journal.status().first_seq == 2)


async def test_the_size_limit_prunes_the_oldest_and_a_slow_subscriber_is_told(
    anywhere, monkeypatch
):
    monkeypatch.setattr(backlog, "MAX_RECENT", 100)
    async with opened(anywhere, max_size="200kB") as journal, journal.subscribe(Filter()) as slow:
        for _ in range(4):
            await fill(journal, 500)
        status = journal.status()
        assert 150_000 < status.size <= 200_000
        gap, event = await next_event(slow), await next_event(slow)
        assert (gap.kind, gap.first, gap.last + 1) == ("pruned", 1, status.first_seq)
        assert event.seq == status.first_seq


async def test_a_journal_in_memory_has_a_bound_by_default():
    async with opened() as journal:
        await fill(journal, 30_000)
        assert journal.status().first_seq > 1
        assert journal.status().size <= 10**7


async def test_a_lower_limit_shrinks_the_file(path):
    async with opened(path) as journal:
        await fill(journal, 5000)
    async with opened(path, max_size="300kB") as journal:
        await until(lambda: journal.status().size <= 300_000)
        assert journal.status().first_seq < 5000
    assert path.stat().st_size <= 300_000
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def files_with(folder, uid):
    # Another process reads them, since closing a file here would drop SQLite's locks on it.
    found = subprocess.run(["grep", "-rl", uid, folder], capture_output=True, check=False)
    return found.stdout.split()


async def test_pruned_uids_are_erased_from_the_running_files_at_most_once_an_hour(path):
    machine = FakeMachine()

    async def commit_after(**span):
        machine.wait(**span)
        record(journal, "departed", "00", reason="reported")
        await journal.flush()

    async with opened(path, machine, keep="1d") as journal:
        for uid in ("5EC2E7ED", "5EC2E7EE"):
            record(journal, "departed", uid, reason="reported")
            await commit_after()
            machine.wait(minutes=10)
        assert files_with(path.parent, "5EC2E7ED")
        await commit_after(hours=23, minutes=45)
        assert not files_with(path.parent, "5EC2E7ED")
        await commit_after(minutes=10)
        assert journal.status().first_seq == 5
        assert files_with(path.parent, "5EC2E7EE")
        await commit_after(minutes=51)
        assert not files_with(path.parent, "5EC2E7EE")


async def test_an_idle_journal_erases_once_a_long_read_has_ended(path):
    async with opened(path, keep="200ms") as journal:
        with closing(sqlite3.connect(path)) as db:
            db.execute("BEGIN")
            db.execute("SELECT * FROM journal").fetchall()
            record(journal, "departed", "5EC2E7ED", reason="reported")
            await until(lambda: journal.status().last_seq and not journal.status().first_seq)
            assert files_with(path.parent, "5EC2E7ED")
            assert journal.status().state == "ok"
        await until(lambda: not files_with(path.parent, "5EC2E7ED"))
