"""The SQL commands of docs/journal.md."""

import asyncio
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from readerd.api.queries import HistoryQuery
from readerd.core.journal import check_journal, database
from tests.support.journals import fill, opened

BACKUP, CONVERT = sorted(
    re.findall(r'sqlite3 \S+ "(.*)"', (Path(__file__).parents[3] / "docs/journal.md").read_text()),
    key=lambda command: "INTO" not in command,
)


async def test_the_backup_ends_on_a_busy_journal_and_is_whole(path):
    loop = asyncio.get_running_loop()

    def commit_meanwhile():
        asyncio.run_coroutine_threadsafe(fill(journal, 1), loop).result()

    def back_up():
        with closing(sqlite3.connect(path)) as db:
            db.set_progress_handler(commit_meanwhile, 2000)
            db.execute(BACKUP.replace("/var/lib/readerd", str(path.parent)))

    async with opened(path) as journal:
        await fill(journal, 2000)
        await asyncio.to_thread(back_up)
        assert journal.status().last_seq > 2003
        assert journal.status().reason is None
    assert check_journal(path.with_name("backup.db")) is None
    async with opened(path.with_name("backup.db")) as copy:
        assert (copy.name, copy.status().first_seq) == (journal.name, 1)
        assert 2000 <= copy.status().last_seq < journal.status().last_seq


async def test_an_older_database_can_be_converted_to_small_pages(path):
    shutil.copy(Path(__file__).with_name("version-1.db"), path)
    with closing(sqlite3.connect(path)) as db:
        db.executescript(CONVERT)
        assert db.execute("PRAGMA page_size").fetchone() == (database.PAGE_SIZE,)
    async with opened(path, keep="36500d") as journal:
        assert journal.name == "c41d07be"
        assert len((await journal.history(HistoryQuery(limit=5))).events) == 5
