"""The SQL queries that read the database: history, replay, and the state saved by the last run."""

import json
from contextlib import closing, suppress
from functools import cache
from sqlite3 import Connection
from typing import Annotated, NamedTuple

from pydantic import Field, TypeAdapter, ValidationError

from readerd.api.queries import HistoryQuery, fold_name
from readerd.core.journal.clock import Entry, Mark, microseconds
from readerd.core.journal.files import Damage
from readerd.events import Event, parse_event

REPLAY_PAGE = 256
MAX_DEPARTURES = 4096
# A search by name or decision has no index. It runs in steps of this many events, so that other
# reads can run in between.
SEARCH_STEP = 5000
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


class Replay(NamedTuple):
    """Consecutive stored events. None stands for one that only a later release knows."""

    first_seq: int
    entries: list[Entry | None]


class Found(NamedTuple):
    """The matches of one step of a search, and the seq range that is left to search."""

    events: list[Event]
    low: int
    high: int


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
        [entry for event, tick in tags if (entry := _entry(event, tick))],
        dict(db.execute("SELECT name, value FROM notes")),
    )


def check_integrity(db: Connection) -> None:
    """Reads the whole database. Raises `Damage` if SQLite finds an error."""
    (finding,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise Damage(finding.splitlines()[-1])


def read_replay(db: Connection, after: int, up_to: int) -> Replay:
    """Returns one page of the events with a seq above `after` and at most `up_to`."""
    rows = db.execute(
        "SELECT seq, CAST(event AS BLOB), tick FROM events WHERE seq > ? AND seq <= ? "
        "ORDER BY seq LIMIT ?",
        (after, up_to, REPLAY_PAGE),
    ).fetchall()
    return Replay(rows[0][0] if rows else up_to + 1, [_entry(*row[1:]) for row in rows])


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


def read_history(db: Connection, query: HistoryQuery, low: int, high: int) -> Found:
    """Returns the first matches with a seq from `low` to `high`, up to one more than the limit."""
    times = (
        microseconds(query.start) if query.start else -_FOR_EVER,
        microseconds(query.end) if query.end else _FOR_EVER,
    )
    if (query.start or query.end) and not query.uids:
        low, high = _narrow(db, times, low, high, high if query.newest_first else low)
    first, last = low, high
    inside, wanted = _conditions_on_json(db, query)
    if inside and query.newest_first:
        first = max(low, high - SEARCH_STEP + 1)
    elif inside:
        last = min(high, low + SEARCH_STEP - 1)

    def select(source: str, conditions: list[str], values: list[str]) -> list[tuple[int, bytes]]:
        where = " AND ".join(["seq BETWEEN ? AND ? AND time >= ? AND time < ?", *conditions])
        order = "DESC" if query.newest_first else "ASC"
        return db.execute(
            f"SELECT seq, CAST(event AS BLOB) FROM events {source} WHERE {where} "
            f"ORDER BY seq {order} LIMIT ?",
            (first, last, *times, *values, query.limit + 1),
        ).fetchall()

    # Use the index of the first filter that is given. They are in order of selectivity.
    filters = {"uid": query.uids, "reader": query.readers, "kind": query.kinds}
    given = {column: values for column, values in filters.items() if values is not None}
    rows = select(
        f"INDEXED BY events_by_{next(iter(given))}" if given else "NOT INDEXED",
        [*(f"{column} IN (SELECT value FROM json_each(?))" for column in given), *inside],
        [*(json.dumps(list(values)) for values in given.values()), *wanted],
    )
    if given or inside:
        gaps = select("INDEXED BY events_by_reader", ["reader IS NULL"], [])
        rows = sorted({*rows, *gaps}, reverse=query.newest_first)
    if len(rows) > query.limit:
        del rows[query.limit + 1 :]
        first = last = rows[-1][0]
    events = [event for _, text in rows if (event := _parse(text))]
    return Found(events, low, first - 1) if query.newest_first else Found(events, last + 1, high)


def _conditions_on_json(db: Connection, query: HistoryQuery) -> tuple[list[str], list[str]]:
    """Returns the SQL conditions for the filters that have no column, and their values."""
    conditions: dict[str, str] = {}
    if query.access is not None:
        conditions["json_extract(event, '$.access') = ?"] = query.access
    if query.names is not None:
        # SQLite's own lower() knows only ASCII.
        db.create_function("fold", 1, lambda name: fold_name(str(name)) if name else None)
        condition = "fold(json_extract(event, '$.name')) IN (SELECT value FROM json_each(?))"
        conditions[condition] = json.dumps([fold_name(name) for name in query.names])
    # An unreadable event passes, so that parsing it reports the damage.
    guarded = [f"CASE WHEN json_valid(event) THEN {one} ELSE 1 END" for one in conditions]
    return guarded, list(conditions.values())


def _narrow(
    db: Connection, times: tuple[int, int], low: int, high: int, first: int
) -> tuple[int, int]:
    """Returns the smallest seq range that holds all events within `times`.

    If the wall clock was set back, the range also holds events with other times.
    """
    within = "WHERE time >= ? AND time < ?"
    if db.execute(f"SELECT 1 FROM events {within} AND seq = ?", (*times, first)).fetchone():
        return low, high  # the first event matches, as on a later page: skip the index
    least, most = db.execute(
        f"SELECT min(seq), max(seq) FROM events INDEXED BY events_by_time {within}", times
    ).fetchone()
    return (max(low, least), min(high, most)) if least else (1, 0)


@cache
def _events() -> TypeAdapter[Event]:
    return TypeAdapter(Annotated[Event, Field(discriminator="type")])


def _entry(text: bytes, tick: int) -> Entry | None:
    event = _parse(text)
    return Entry(event, tick) if event else None


def _parse(text: bytes) -> Event | None:
    """Returns None for a type or kind from a later release. Raises `Damage` if it is unreadable."""
    try:
        return _events().validate_json(text)
    except ValidationError:
        with suppress(ValueError):
            match data := json.loads(text):
                case {"type": str(), "kind": str()}:
                    return parse_event(data)
        raise Damage("an event in it is unreadable") from None
