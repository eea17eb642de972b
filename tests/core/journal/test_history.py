import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from readerd.api.queries import HistoryQuery
from readerd.core.journal.queries import read_history
from readerd.events import GapEvent, ReaderEvent
from tests.support.journals import FakeMachine, fill, opened, pages, record, stored

START = FakeMachine().wall()


def some_of(*values):
    return st.none() | st.sets(st.sampled_from(values))


times = st.none() | st.integers(-20, 30).map(lambda minutes: START + timedelta(minutes=minutes))


@settings(max_examples=80)
@given(
    readers=some_of("door", "gate", "'; DROP TABLE events; --"),
    kinds=some_of("arrived", "departed", "online", "unstored"),
    uids=some_of("00", "01", "02"),
    start=times,
    end=times,
    newest_first=st.booleans(),
    limit=st.integers(1, 12),
)
async def test_pages_hold_what_a_plain_filter_finds(
    readers, kinds, uids, start, end, newest_first, limit
):
    machine = FakeMachine()
    async with opened(None, machine) as journal:
        for number in range(40):
            machine.jump(minutes=-30 if number == 25 else 1)
            reader = ("door", "gate")[number % 2]
            if number % 13 == 0:
                journal.record(GapEvent(**journal.stamp(), kind="unstored"))
            elif number % 7 == 0:
                journal.record(ReaderEvent(**journal.stamp(), kind="online", reader=reader))
            else:
                record(journal, "departed" if number % 5 else "arrived", f"0{number % 3}", reader)
        await stored(journal, 40)
        everything = await pages(journal)
        assert [event.seq for event in everything] == list(range(1, 41))
        query = {"readers": readers, "kinds": kinds, "uids": uids, "start": start, "end": end}
        expected = [
            event
            for event in everything
            if HistoryQuery(**query).selects(event)
            and (uids is None or event.type == "gap" or getattr(event, "uid", None) in uids)
            and (start is None or event.time >= start)
            and (end is None or event.time < end)
        ]
        found = await pages(journal, **query, newest_first=newest_first, limit=limit)
        assert found == (expected[::-1] if newest_first else expected)


@pytest.mark.parametrize("limit", [1, 1000])
@pytest.mark.parametrize(("newest_first", "seqs"), [(False, [1, 2]), (True, [2, 1])])
async def test_a_foreign_cursor_gives_a_reset_and_then_all(limit, newest_first, seqs):
    async with opened() as journal:
        await fill(journal, 2)
        gap, *rest = await pages(journal, since="abc:1", limit=limit, newest_first=newest_first)
        assert (gap.kind, [event.seq for event in rest]) == ("reset", seqs)


async def test_times_at_the_ends_of_the_calendar():
    async with opened() as journal:
        await fill(journal, 1)
        ends = {"start": "0001-01-01T00:00+14:00", "end": "9999-12-31T23:59-12:00"}
        assert len(await pages(journal, **ends)) == 1


async def test_no_filter_makes_a_page_go_through_the_whole_journal(path):
    machine = FakeMachine()
    async with opened(path, machine) as journal:
        await fill(journal, 5000)
        machine.wait(hours=1)
        record(journal, uid="AA", reader="gate")
    queries = [
        {"uids": ["AA", "BB"]},
        {"readers": ["gate"]},
        {"readers": ["door", "gate"], "newest_first": True},
        {"readers": ["door"], "uids": ["00001000"]},
        {"kinds": ["arrived"]},
        {"kinds": ["arrived", "departed"]},
        {"start": machine.wall()},
        {"start": datetime(2020, 1, 1, tzinfo=UTC)},
    ]
    with closing(sqlite3.connect(path)) as db:
        for query in queries:
            thousands_of_steps = []
            db.set_progress_handler(lambda: thousands_of_steps.append(1), 1000)  # noqa: B023
            assert read_history(db, HistoryQuery(**query, limit=5), 1, 5001).events
            assert len(thousands_of_steps) < 3, query
