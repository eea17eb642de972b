"""The one database transaction that changes a journal. It gives events their sequence numbers."""

from sqlite3 import Connection
from typing import NamedTuple

from readerd.config.journal import JournalSettings
from readerd.core.journal.clock import Entry, Mark, microseconds
from readerd.core.journal.queries import Extent
from readerd.core.journal.retention import prune


class Batch(NamedTuple):
    """What one commit stores."""

    entries: list[Entry]
    tags: dict[str, list[Entry]]
    """All resting tags of each reader whose tags have changed."""
    notes: dict[str, str]
    mark: Mark


def commit(
    db: Connection, before: Extent, batch: Batch, settings: JournalSettings
) -> tuple[list[Entry], Extent]:
    """Stores the batch and prunes. Returns the entries with their `seq`, and the new extent."""
    stored = [
        Entry(event.model_copy(update={"journal": before.name, "seq": seq}), tick)
        for seq, (event, tick) in enumerate(batch.entries, start=before.last_seq + 1)
    ]
    last_tick = stored[-1].tick if stored else before.last_tick
    with db:
        db.execute(
            "UPDATE journal SET last_seq=?, last_tick=?, tick=?, wall=?, uptime=?, boot=?",
            (before.last_seq + len(stored), last_tick, *batch.mark),
        )
        db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", map(_row, stored))
        for reader, entries in batch.tags.items():
            _store_tags(db, reader, entries)
        db.executemany("REPLACE INTO notes VALUES (?, ?)", batch.notes.items())
        return stored, prune(db, settings, batch.mark.tick, added=len(stored))


def _store_tags(db: Connection, reader: str, entries: list[Entry]) -> None:
    """Writes only the rows that have changed, to reduce disk wear."""
    old = {tick for (tick,) in db.execute("SELECT tick FROM tags WHERE reader = ?", (reader,))}
    gone = [(reader, tick) for tick in old - {entry.tick for entry in entries}]
    new = [(reader, tick, event.model_dump_json()) for event, tick in entries if tick not in old]
    db.executemany("DELETE FROM tags WHERE reader = ? AND tick = ?", gone)
    db.executemany("INSERT INTO tags VALUES (?, ?, ?)", new)


def _row(entry: Entry) -> tuple[object, ...]:
    event, tick = entry
    time, reader, uid = microseconds(event.time), vars(event).get("reader"), vars(event).get("uid")
    return event.seq, tick, time, event.kind, reader, uid, event.model_dump_json()
