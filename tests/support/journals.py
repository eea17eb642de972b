"""Made-up events for a journal, and the troubles of a disk."""

import re
import resource
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from readerd.api.queries import HistoryQuery
from readerd.config.journal import JournalSettings
from readerd.core.journal import open_journal
from readerd.events import TagEvent
from tests.support.waiting import until


class FakeMachine:
    """Clocks that move only when told to."""

    def __init__(self):
        self.boot = "first"
        self._uptime = 10_000_000
        self._wall = datetime(2026, 3, 2, 9, tzinfo=UTC)

    def uptime(self):
        return self._uptime

    def wall(self):
        return self._wall

    def wait(self, **span):
        self._uptime += timedelta(**span) // timedelta(microseconds=1)
        self.jump(**span)

    def jump(self, **span):
        self._wall += timedelta(**span)

    def reboot(self):
        self.boot += "'"
        self._uptime = 10_000_000


def opened(path=None, machine=None, **settings):
    return open_journal(JournalSettings(path=path, **settings), "line-3", machine)


def tag_event(journal, kind="arrived", uid="DB09746D", reader="door", **more):
    fields = {
        "uid_kind": "fixed",
        "technology": "iso14443a",
        "product": "mifare_classic_1k",
        "details": {"atqa": "0004", "sak": "08"},
    }
    return TagEvent(**journal.stamp(), kind=kind, reader=reader, uid=uid, **fields | more)


def record(journal, *arguments, **more):
    event = tag_event(journal, *arguments, **more)
    journal.record(event)
    return event


def record_many(journal, count, reader="door"):
    """Departures, which leave no presentation open. Returns their ids."""
    return [
        record(journal, "departed", f"{number:08X}", reader, reason="timeout").id
        for number in range(count)
    ]


async def stored(journal, seq):
    await until(lambda: journal.status().last_seq >= seq)


async def fill(journal, count):
    """Stores `count` more events."""
    for done in range(0, count, 5000):
        last, step = journal.status().last_seq, min(5000, count - done)
        record_many(journal, step)
        await stored(journal, last + step)


def bytes_written():
    """What this process has sent to storage, in whole blocks. On a tmpfs that is nothing."""
    return int(re.search(r"\nwrite_bytes: (\d+)", Path("/proc/self/io").read_text())[1])


@contextmanager
def disk_full(pid):
    """The process can write to no file beyond its first bytes."""
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)


async def pages(journal, **arguments):
    """Returns the matching events, from all pages."""
    query, found = HistoryQuery(**arguments), []
    while True:
        page = await journal.history(query)
        assert len(page.events) <= query.limit
        found += page.events
        if page.next is None:
            return found
        query = query.model_copy(update={"since": page.next})
