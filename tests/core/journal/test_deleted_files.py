import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from readerd import JournalError
from readerd.api.queries import Filter, HistoryQuery
from readerd.core.journal import check_journal
from tests.support.journals import fill, opened, record, stored
from tests.support.waiting import brief, expect, until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "events.db"


@pytest.fixture
async def backup(path, tmp_path):
    """An earlier copy of the journal at `path`."""
    async with opened(path) as journal:
        await fill(journal, 3)
    return shutil.copy(path, tmp_path / "backup.db")


def overwrite(path, content):
    path.write_bytes(content)
    os.utime(path, (1, 1))  # the last commit may be within the file system's time resolution


LOSSES = {
    "database deleted": lambda path, _: path.unlink(),
    "all files deleted": lambda path, _: [file.unlink() for file in path.parent.iterdir()],
    "folder deleted": lambda path, _: shutil.rmtree(path.parent),
    "folder moved": lambda path, _: path.parent.rename(path.parent.with_name("old")),
    "backup moved in": lambda path, backup: backup.rename(path),
    "backup copied over": lambda path, backup: overwrite(path, backup.read_bytes()),
    "emptied": lambda path, _: overwrite(path, b""),
}


@pytest.mark.parametrize("loss", LOSSES)
async def test_after_the_database_is_lost_events_go_to_a_new_journal(path, backup, loss, capsys):
    async with opened(path) as journal:
        await fill(journal, 300)
    async with opened(path) as journal, journal.subscribe(Filter(since=303)) as events:
        old_name = journal.name
        journal.remember("cursor", "kept")
        record(journal, uid="01")
        await expect(events, "arrived 01")
        LOSSES[loss](path, backup)
        record(journal, uid="02")
        _, event = await expect(events, "reset", "arrived 02")
        assert (event.seq, event.journal == old_name) == (1, False)
        assert journal.status().state == "ok"
        assert str(path) in journal.status().reason
        with pytest.raises(JournalError, match="another readerd"):
            await opened(path).__aenter__()
    assert "deleted or replaced" in "".join(capsys.readouterr())
    assert check_journal(path) is None
    async with opened(path) as again:
        assert (await again.history(HistoryQuery())).events[0] == event
        assert again.recall("cursor") == "kept"
        assert {"01", "02"} <= again.interrupted("door").keys()


async def test_a_file_put_in_its_place_is_kept_unchanged_and_a_moved_one_is_whole(path, backup):
    content, moved = backup.read_bytes(), path.with_name("moved.db")
    async with opened(path) as journal:
        await fill(journal, 2)
        path.rename(moved)
        backup.rename(path)
    (kept,) = path.parent.glob("events.db.replaced-*Z")
    assert kept.read_bytes() == content
    assert kept.with_name(kept.name + "-wal").read_bytes() == b""
    with closing(sqlite3.connect(moved)) as db:
        assert db.execute("SELECT count(*) FROM events").fetchone() == (5,)


@pytest.mark.parametrize("suffix", ["-wal", "-shm", ".lock", None])
async def test_a_deleted_log_or_lock_or_a_touch_loses_nothing(path, suffix):
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        record(journal, uid="01")
        await expect(events, "arrived 01")
        if suffix:
            path.with_name(path.name + suffix).unlink()
        else:
            os.utime(path, (1, 1))
        record(journal, uid="02")
        await expect(events, "arrived 02")
        assert len(list(path.parent.iterdir())) == 4
        assert (journal.status().state, journal.status().reason) == ("ok", None)
        history = (await journal.history(HistoryQuery())).events
        assert [brief(event) for event in history] == ["arrived 01", "arrived 02"]
    async with opened(path) as again:
        assert (await again.history(HistoryQuery(limit=2))).events == history


async def test_an_idle_journal_notices_by_itself(path, monkeypatch):
    monkeypatch.setattr("readerd.core.journal.journal.FILE_CHECK_INTERVAL", 0.01)
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        path.unlink()
        await expect(events, "reset")
        assert path.exists()


async def test_history_never_comes_from_a_file_put_in_its_place(path, backup):
    async with opened(path) as journal:
        backup.rename(path)
        with pytest.raises(JournalError, match="was replaced"):
            await journal.history(HistoryQuery())


async def test_a_second_daemon_that_took_the_path_is_left_alone(path):
    async with opened(path) as first:
        shutil.rmtree(path.parent)
        async with opened(path) as second:
            record(first, uid="01")
            await until(lambda: first.status().state == "failing")
            assert "another readerd" in first.status().reason
            await fill(second, 1)
            assert second.status().reason is None
        await stored(first, 1)
