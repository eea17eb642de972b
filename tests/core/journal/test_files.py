import os
import shutil
import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from readerd import JournalError
from readerd.api.queries import Filter, HistoryQuery
from readerd.core.journal import check_journal, database, schema
from tests.support.journals import fill, opened, record, stored
from tests.support.waiting import brief, expect, next_event

VERSION_1 = Path(__file__).with_name("version-1.db")
CENTURY = "36500d"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def overwrite(path, offset, size):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(b"\xa5" * size)


async def refused(path, message):
    with pytest.raises(JournalError, match=message):
        async with opened(path):
            pass


async def test_other_users_can_read_nothing(tmp_path):
    path = tmp_path / "new" / "folder?#%" / "events.db"
    umask = os.umask(0)
    try:
        async with opened(path) as journal:
            await fill(journal, 1)
            modes = {one.name: stat.S_IMODE(one.stat().st_mode) for one in tmp_path.rglob("*")}
    finally:
        os.umask(umask)
    files = {f"events.db{suffix}": 0o600 for suffix in ("", "-wal", "-shm", ".lock")}
    assert modes == {"new": 0o700, "folder?#%": 0o700, **files}
    path.chmod(0o644)
    async with opened(path):
        assert stat.S_IMODE(path.stat().st_mode) == 0o600


async def test_one_daemon_to_a_journal_by_whatever_name(path):
    link = path.with_name("link.db")
    link.symlink_to(path)
    async with opened(path) as journal:
        await refused(path, "another readerd is using")
        await refused(link, "another readerd is using")
        await fill(journal, 1)
    async with opened(link) as again:
        assert (again.name, again.status().last_seq) == (journal.name, 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda path: path.write_text("readers: {}\n" * 50),
        lambda path: path.write_text("x"),
        lambda path: execute(path, "CREATE TABLE events (seq)"),
        Path.mkdir,
        os.mkfifo,
    ],
)
async def test_a_file_that_is_no_journal_is_refused_and_untouched(path, make):
    make(path)
    before, mode = contents(path.parent), path.stat().st_mode
    await refused(path, "is not a readerd journal")
    assert "is not a readerd journal" in check_journal(path)
    assert (contents(path.parent), path.stat().st_mode) == (before, mode)


async def test_a_journal_from_a_newer_release_is_refused_and_untouched(path):
    shutil.copy(VERSION_1, path)
    execute(path, "PRAGMA user_version = 99")
    before = contents(path.parent)
    await refused(path, r"newer release of readerd \(format 99")
    assert contents(path.parent) == before


async def test_a_newer_version_that_is_only_in_the_log_is_seen(path):
    shutil.copy(VERSION_1, path)
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
        await refused(path, "newer release")


async def test_a_path_that_cannot_be_made_names_the_cause(path):
    path.write_text("")
    await refused(path / "events.db", "cannot open the journal .*: Not a directory")
    assert "is not a folder" in check_journal(path / "events.db")


async def test_version_1_stays_readable(path):
    shutil.copy(VERSION_1, path)
    async with opened(path, keep=CENTURY) as journal:
        await stored(journal, 6)
        events = (await journal.history(HistoryQuery())).events
        assert [brief(event) for event in events] == [
            "online",
            "arrived 03E7FB6B",
            "departed 03E7FB6B reader_lost",
            "unstored",
            "arrived DB09746D",
            "departed DB09746D restart",
        ]
        assert events[1].model_dump(mode="json", exclude={"id"}, exclude_unset=True) == {
            "type": "tag",
            "kind": "arrived",
            "journal": "c41d07be",
            "seq": 2,
            "time": "2026-03-02T09:00:01.000000Z",
            "node": "line-3",
            "reader": "door",
            "uid": "03E7FB6B",
            "uid_kind": "fixed",
            "technology": "iso14443a",
            "product": "mifare_classic_1k",
            "details": {"atqa": "0004", "sak": "08"},
            "reason": None,
            "dwell": None,
        }
        assert journal.interrupted("door") == {"03E7FB6B": "reader_lost", "DB09746D": "restart"}
        assert journal.recall("mqtt.cursor") == "c41d07be:2"
        assert journal.recall("mqtt.retained") == '["readerd/line-3/status"]'


async def test_a_migration_happens_once(path, monkeypatch):
    shutil.copy(VERSION_1, path)
    step = "CREATE TABLE later (x); INSERT INTO notes VALUES ('migrated', 'yes')"
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, step])
    for _ in range(2):
        async with opened(path, keep=CENTURY) as journal:
            assert (journal.name, journal.recall("migrated")) == ("c41d07be", "yes")
    monkeypatch.undo()
    await refused(path, "newer release")


def test_a_migration_that_fails_changes_nothing(path, monkeypatch):
    shutil.copy(VERSION_1, path)
    monkeypatch.setattr(schema, "MIGRATIONS", [*schema.MIGRATIONS, "DROP TABLE events; nonsense"])
    with closing(sqlite3.connect(path)) as db, pytest.raises(sqlite3.OperationalError):
        schema.migrate(db)
    assert path.read_bytes() == VERSION_1.read_bytes()


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: overwrite(path, 0, 4096),
        lambda path: overwrite(path, 100, 4096),
        lambda path: overwrite(path, 20 * 4096, 4 * 4096),
        lambda path: os.truncate(path, 10 * 4096),
        lambda path: os.truncate(path, 50),
        lambda path: execute(path, "DROP TABLE tags; DROP TABLE journal"),
    ],
)
async def test_a_damaged_journal_is_set_aside_at_start(path, damage, capsys):
    async with opened(path) as old:
        await fill(old, 500)
    damage(path)
    damaged = path.read_bytes()
    assert "is damaged" in check_journal(path)
    async with opened(path) as journal, journal.subscribe(Filter(since=old.cursor)) as events:
        record(journal, uid="01")
        _, event = await expect(events, "reset", "arrived 01")
        assert (event.seq, event.journal == old.name) == (1, False)
    (kept,) = path.parent.glob("events.db.damaged-*Z")
    assert kept.read_bytes() == damaged
    assert str(kept) in "".join(capsys.readouterr())


@pytest.mark.parametrize("finder", ["replay", "history", "commit"])
async def test_damage_that_shows_later_begins_a_new_journal(path, monkeypatch, finder):
    monkeypatch.setattr(database, "CHECKED_AT_START", 0)
    async with opened(path) as old:
        await fill(old, 500)
        old.settled("door")
        old.remember("mqtt.cursor", "kept")
    if finder == "commit":
        with closing(sqlite3.connect(path)) as db:
            query = "SELECT rootpage FROM sqlite_master WHERE name = 'events_by_uid'"
            (page,) = db.execute(query).fetchone()
        overwrite(path, (page - 1) * database.PAGE_SIZE, database.PAGE_SIZE)
    else:
        execute(path, "UPDATE events SET event = x'ff00' WHERE seq = 3")
    async with opened(path) as journal, journal.subscribe(Filter()) as live:
        assert journal.name == old.name
        if finder == "replay":
            async with journal.subscribe(Filter(since=0)) as events:
                await expect(events, "reset")
        elif finder == "history":
            with pytest.raises(JournalError, match="damaged"):
                await journal.history(HistoryQuery())
        record(journal, uid="01")
        await expect(live, "reset")
        assert (await next_event(live)).cursor == f"{journal.name}:1" != f"{old.name}:1"
    assert len(list(path.parent.glob("events.db.damaged-*Z"))) == 1
    async with opened(path) as again:
        assert (again.name, again.recall("mqtt.cursor")) == (journal.name, "kept")
        assert again.interrupted("door") == {"01": "restart"}


async def test_a_check_leaves_no_trace(path):
    assert check_journal(path) is None
    assert contents(path.parent) == {}
    async with opened(path) as journal:
        await fill(journal, 3)
    before = contents(path.parent)
    assert check_journal(path) is None
    assert contents(path.parent) == before
