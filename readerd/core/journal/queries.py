"""The SQL queries that read the database: history, replay, and the state saved by the last run."""

import json
from contextlib import closing
from functools import cache
from sqlite3 import Connection
from typing import Annotated, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from readerd.api.queries import HistoryQuery
from readerd.core.journal.clock import Entry, Mark, microseconds
from readerd.core.journal.files import Damage
from readerd.events import Event

REPLAY_PAGE = 256
MAX_DEPARTURES = 4096
_MAX_SEARCHED = 200_000
_FOR_EVER = 2**62


class Extent(NamedTuple):
    """What a journal holds. An empty one has `first_seq` past `last_seq`."""

    name: str
    first_seq: int
    last_seq: int
    first_tick: int | None
    last_tick: int
    size: int
    """Bytes in use."""
    spare: int
    """Bytes of the file that pruning has freed."""
    page_size: int


class Saved(NamedTuple):
    """What the last run left for this one."""

    extent: Extent
    mark: Mark
    tags: list[Entry]
    notes: dict[str, str]


def read_extent(db: Connection) -> Extent:
    """Returns what the journal holds. Raises `Damage` if its header row is missing."""
    head = db.execute("SELECT name, last_seq, last_tick FROM journal").fetchone()
    if head is None:
        raise Damage("its name is missing")
    name, last_seq, last_tick = head
    first = db.execute("SELECT seq, tick FROM events ORDER BY seq LIMIT 1").fetchone()
    first_seq, first_tick = first or (last_seq + 1, None)
    pages, free, page_size = (
        db.execute(f"PRAGMA {figure}").fetchone()[0]
        for figure in ("page_count", "freelist_count", "page_size")
    )
    size, spare = (pages - free) * page_size, free * page_size
    return Extent(name, first_seq, last_seq, first_tick, last_tick, size, spare, page_size)


def read_saved(db: Connection) -> Saved:
    """Returns the last run's state. Raises `Damage` if a part is missing or unreadable."""
    tables = {name for (name,) in db.execute("SELECT name FROM sqlite_master")}
    if not tables >= {"journal", "events", "tags", "notes"}:
        raise Damage("a table is missing")
    tags = db.execute("SELECT CAST(event AS BLOB), tick FROM tags ORDER BY tick").fetchall()
    return Saved(
        read_extent(db),
        Mark(*db.execute("SELECT tick, wall, uptime, boot FROM journal").fetchone()),
        [Entry(_parse(event), tick) for event, tick in tags],
        dict(db.execute("SELECT name, value FROM notes")),
    )


def check_integrity(db: Connection) -> None:
    """Reads the whole database. Raises `Damage` if SQLite finds an error."""
    (finding,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise Damage(finding.splitlines()[-1])


def read_replay(db: Connection, after: int, up_to: int) -> list[Entry]:
    """Returns one page of the events with a seq above `after` and at most `up_to`."""
    rows = db.execute(
        "SELECT CAST(event AS BLOB), tick FROM events WHERE seq > ? AND seq <= ? "
        "ORDER BY seq LIMIT ?",
        (after, up_to, REPLAY_PAGE),
    ).fetchall()
    return [Entry(_parse(event), tick) for event, tick in rows]


def read_departures(db: Connection, reader: str, since: int) -> dict[str, int]:
    """Returns the tick of each tag's last departure from the reader, back to the tick `since`."""
    found: dict[str, int] = {}
    query = (
        "SELECT tick, kind, uid FROM events INDEXED BY events_by_reader WHERE reader = ? "
        "ORDER BY seq DESC LIMIT ?"
    )
    with closing(db.execute(query, (reader, _MAX_SEARCHED))) as rows:
        for tick, kind, uid in rows:
            if tick < since or len(found) == MAX_DEPARTURES:
                break
            if kind == "departed":
                found.setdefault(uid, tick)
    return found


def read_history(db: Connection, query: HistoryQuery, low: int, high: int) -> list[Event]:
    """Returns matches with a seq from `low` to `high`, up to one more than the limit."""
    times = (
        microseconds(query.start) if query.start else -_FOR_EVER,
        microseconds(query.end) if query.end else _FOR_EVER,
    )
    if (query.start or query.end) and not query.uids:
        low, high = _narrow(db, times, low, high, high if query.newest_first else low)

    def select(source: str, conditions: list[str], values: list[str]) -> list[tuple[int, bytes]]:
        where = " AND ".join(["seq BETWEEN ? AND ? AND time >= ? AND time < ?", *conditions])
        order = "DESC" if query.newest_first else "ASC"
        return db.execute(
            f"SELECT seq, CAST(event AS BLOB) FROM events {source} WHERE {where} "
            f"ORDER BY seq {order} LIMIT ?",
            (low, high, *times, *values, query.limit + 1),
        ).fetchall()

    # Use the index of the first filter that is given. They are in order of selectivity.
    filters = {"uid": query.uids, "reader": query.readers, "kind": query.kinds}
    given = {column: values for column, values in filters.items() if values is not None}
    if given:
        rows = select(
            f"INDEXED BY events_by_{next(iter(given))}",
            [f"{column} IN (SELECT value FROM json_each(?))" for column in given],
            [json.dumps(list(values)) for values in given.values()],
        )
        gaps = select("INDEXED BY events_by_reader", ["reader IS NULL"], [])
        rows = sorted({*rows, *gaps}, reverse=query.newest_first)
    else:
        rows = select("NOT INDEXED", [], [])
    return [_parse(event) for _, event in rows[: query.limit + 1]]


def _narrow(
    db: Connection, times: tuple[int, int], low: int, high: int, first: int
) -> tuple[int, int]:
    """Returns the seq range with these times. If the wall clock went back, it has others too."""
    within = "WHERE time >= ? AND time < ?"
    if db.execute(f"SELECT 1 FROM events {within} AND seq = ?", (*times, first)).fetchone():
        return low, high  # a later page: skip the search of the index
    least, most = db.execute(
        f"SELECT min(seq), max(seq) FROM events INDEXED BY events_by_time {within}", times
    ).fetchone()
    return (max(low, least), min(high, most)) if least else (1, 0)


@cache
def _events() -> TypeAdapter[Event]:
    return TypeAdapter(Annotated[Event, Field(discriminator="type")])


def _parse(text: bytes) -> Event:
    try:
        return _events().validate_json(text)
    except ValidationError:
        raise Damage("an event in it is unreadable") from None
