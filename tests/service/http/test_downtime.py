import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

from readerd.config.journal import JournalSettings
from readerd.core.journal import open_journal
from readerd.service.http import downtime
from readerd.service.http.downtime import recording_downtime
from tests.support.http import served
from tests.support.waiting import until


def now():
    return datetime.now(UTC)


async def downtimes(site):
    found = (await site.client.get("/v1/readers")).json()["downtimes"]
    parse = datetime.fromisoformat
    return [(parse(one["start"]), parse(one["end"]), one["crashed"]) for one in found]


def last_commit(folder):
    with closing(sqlite3.connect(folder / "events.db")) as db:
        return datetime.fromtimestamp(
            db.execute("SELECT wall FROM journal").fetchone()[0] / 1e6, UTC
        )


async def test_a_stop_is_recorded_with_its_time(tmp_path):
    async with served(tmp_path) as site:
        assert await downtimes(site) == []
        stopping = now()
    stopped = now()
    async with served(tmp_path) as site:
        [(start, end, crashed)] = await downtimes(site)
        assert stopping <= start <= stopped <= end == (await site.engine.status()).started
        assert not crashed


async def test_a_crash_of_an_idle_daemon_counts_from_its_last_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(downtime, "HEARTBEAT", 0.02)
    (after := tmp_path / "after").mkdir()
    async with served(tmp_path):
        alive = now() + timedelta(seconds=0.1)
        await until(lambda: last_commit(tmp_path) > alive)
        # A copy of the running daemon's database is what a crash leaves.
        with (
            closing(sqlite3.connect(tmp_path / "events.db")) as db,
            closing(sqlite3.connect(after / "events.db")) as copy,
        ):
            db.backup(copy)
    async with served(after):
        pass
    async with served(after) as site:
        first, second = await downtimes(site)
    assert alive < first[0] < first[1] < second[0]
    assert (first[2], second[2]) == (True, False)


async def test_events_do_not_change_the_heartbeat(tmp_path):
    async with served(tmp_path) as site:
        beat = await until(lambda: site.engine.journal.recall("http.heartbeat"))
        await site.arrivals("AA")
        assert site.engine.journal.recall("http.heartbeat") == beat


async def test_only_the_latest_are_kept_and_none_ends_before_it_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(downtime, "MAX_DOWNTIMES", 2)
    settings = JournalSettings(path=tmp_path / "events.db")
    async with open_journal(settings, "line-3") as journal:
        journal.remember("http.downtimes", "damaged")
    for year in (2001, 2002, 2003):
        async with open_journal(settings, "line-3") as journal:
            with recording_downtime(journal, datetime(year, 1, 1, tzinfo=UTC)) as found:
                pass
    assert [(one.start.year, one.end.year) for one in found] == [(2002, 2002), (2003, 2003)]
