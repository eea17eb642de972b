"""The one transaction that changes a journal: new events in, old ones out."""

from dataclasses import dataclass
from sqlite3 import Connection

from readerd.core.journal.clock import Entry, Mark, microseconds
from readerd.core.journal.reading import Extent, read_extent

# Pruning goes in steps, so that no commit is late because of it.
PRUNE_STEP = 1000


@dataclass(frozen=True, slots=True)
class Batch:
    entries: list[Entry]
    tags: dict[str, list[Entry]]
    """For each reader whose tags have changed, all of them."""
    notes: dict[str, str]
    mark: Mark
    expired: int | None
    """Events before this tick are pruned."""
    max_size: int


def commit(db: Connection, before: Extent, batch: Batch) -> tuple[list[Entry], Extent]:
    """Returns the entries as stored, with their `seq`."""
    stored = [
        Entry(event.model_copy(update={"journal": before.name, "seq": seq}), tick)
        for seq, (event, tick) in enumerate(batch.entries, start=before.last_seq + 1)
    ]
    with db:
        db.execute(
            "UPDATE journal SET last_seq=?, last_tick=?, tick=?, wall=?, uptime=?, boot=?",
            (
                before.last_seq + len(stored),
                stored[-1].tick if stored else before.last_tick,
                *batch.mark,
            ),
        )
        db.executemany("INSERT INTO events VALUES (?, ?, ?, ?, ?, ?, ?)", map(_row, stored))
        for reader, entries in batch.tags.items():
            _store_tags(db, reader, entries)
        for note in batch.notes.items():
            db.execute("REPLACE INTO notes VALUES (?, ?)", note)
        after = _prune(db, batch)
    return stored, after


def _store_tags(db: Connection, reader: str, entries: list[Entry]) -> None:
    """Writes only the rows that have changed, to spare the disk."""
    old = {tick for (tick,) in db.execute("SELECT tick FROM tags WHERE reader = ?", (reader,))}
    db.executemany(
        "DELETE FROM tags WHERE reader = ? AND tick = ?",
        [(reader, tick) for tick in old - {entry.tick for entry in entries}],
    )
    db.executemany(
        "INSERT INTO tags VALUES (?, ?, ?)",
        [(reader, tick, event.model_dump_json()) for event, tick in entries if tick not in old],
    )


def _row(entry: Entry) -> tuple[object, ...]:
    event, tick = entry
    fields = vars(event)
    return (
        event.seq,
        tick,
        microseconds(event.time),
        event.kind,
        fields.get("reader"),
        fields.get("uid"),
        event.model_dump_json(),
    )


def _prune(db: Connection, batch: Batch) -> Extent:
    step = PRUNE_STEP + 2 * len(batch.entries)
    if batch.expired is not None:
        db.execute(
            "DELETE FROM events WHERE seq < (SELECT min(seq) FROM events) + ? AND tick < ?",
            (step, batch.expired),
        )
    extent = read_extent(db)
    stop = extent.first_seq + step
    while extent.size > batch.max_size and extent.first_seq <= min(extent.last_seq, stop):
        twentieth = (extent.last_seq - extent.first_seq) // 20
        db.execute("DELETE FROM events WHERE seq <= ?", (extent.first_seq + min(twentieth, step),))
        extent = read_extent(db)
    for _ in range(step):
        if not (extent.spare and extent.exceeds(batch.max_size)):
            break
        db.execute("PRAGMA incremental_vacuum(1)").fetchall()
        extent = read_extent(db)
    return extent
