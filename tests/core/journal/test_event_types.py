"""Switch and tamper events, names and decisions, and events that only a later release knows."""

import sqlite3
from contextlib import closing

import pytest

from readerd.api.queries import Filter
from readerd.core.journal import check_journal, queries
from readerd.errors import JournalError
from readerd.events import ReaderEvent, SwitchEvent
from tests.support.journals import fill, opened, pages, record, stored
from tests.support.waiting import next_event


async def seqs(journal, **query):
    return [event.seq for event in await pages(journal, **query)]


def rewrite(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


async def test_switch_and_tamper_events_are_stored_filtered_and_replayed(path):
    async with opened(path) as journal:
        events = [
            SwitchEvent(**journal.stamp(), kind="on", switch="lock", reader="door", reason="mqtt"),
            ReaderEvent(**journal.stamp(), kind="tampered", reader="door"),
            SwitchEvent(**journal.stamp(), kind="failed", switch="power", reader="lathe"),
            ReaderEvent(**journal.stamp(), kind="intact", reader="door"),
        ]
        for event in events:
            journal.record(event)
    async with opened(path) as journal:
        async with journal.subscribe(Filter(since=0)) as replay:
            for seq, event in enumerate(events, 1):
                assert await next_event(replay) == event.model_copy(update={"seq": seq})
        async with journal.subscribe(Filter(since=0, readers=["lathe"])) as replay:
            assert (await next_event(replay)).switch == "power"
        assert await seqs(journal, readers=["door"]) == [1, 2, 4]
        assert await seqs(journal, kinds=["failed", "tampered"]) == [2, 3]
        assert await seqs(journal, uids=["DB09746D"]) == []
        assert await seqs(journal, names=["lock"]) == []


@pytest.mark.parametrize("limit", [1, 2, 1000])
@pytest.mark.parametrize("newest_first", [False, True])
async def test_history_by_name_and_access(anywhere, monkeypatch, limit, newest_first):
    monkeypatch.setattr(queries, "SEARCH_STEP", 4)
    async with opened(anywhere) as journal:
        record(journal, name="Jörg Weiß", access="granted")
        record(journal, "departed", name="Jörg Weiß")
        await stored(journal, 2)
        await fill(journal, 10)
        journal.record(journal._recorder.stamper.gap("unstored"))
        record(journal, name="Jörg", access="denied", details={"name": "x", "access": "granted"})
        record(journal, reader="lathe", name="Jörg Weiß", access="denied")
        record(journal, name="%'\"")
        await stored(journal, 16)
        for query, expected in [
            ({"names": ["JÖRG  WEISS"]}, [1, 2, 13, 15]),
            ({"names": ["jörg", "%'\"", "x"]}, [13, 14, 16]),
            ({"access": "granted"}, [1, 13]),
            ({"access": "denied", "readers": ["lathe"], "names": ["Jörg Weiß"]}, [13, 15]),
        ]:
            found = await seqs(journal, **query, limit=limit, newest_first=newest_first)
            assert found == sorted(expected, reverse=newest_first)


@pytest.mark.parametrize("field", ["type", "kind"])
async def test_events_of_a_later_release_are_skipped(path, field):
    async with opened(path) as journal:
        await fill(journal, 600)
        record(journal)
    later = f"SET event = json_set(event, '$.{field}', 'later')"
    rewrite(path, f"UPDATE events {later} WHERE seq NOT IN (2, 590, 592)")
    rewrite(path, f"UPDATE tags {later}")
    assert check_journal(path) is None
    async with opened(path) as journal, journal.subscribe(Filter(since=0)) as replay:
        assert await seqs(journal, limit=2) == [2, 590, 592]
        assert await seqs(journal, limit=1, newest_first=True) == [592, 590, 2]
        record(journal)
        assert [(await next_event(replay)).seq for _ in range(4)] == [2, 590, 592, 602]
        assert replay.caught_up
    assert not list(path.parent.glob("*damaged*"))


@pytest.mark.parametrize("event", ["'{'", "'[]'", "'{}'", "json_remove(event, '$.uid')"])
async def test_an_unreadable_event_is_still_damage(path, event):
    async with opened(path) as journal:
        await fill(journal, 1)
    rewrite(path, f"UPDATE events SET event = {event}")
    async with opened(path) as journal:
        with pytest.raises(JournalError, match="damaged"):
            await seqs(journal)
