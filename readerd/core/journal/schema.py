"""The journal's format, and the way from each version to the next."""

import sqlite3

APPLICATION_ID = int.from_bytes(b"rdrd")

# Script n leads from version n to n + 1. One that has been released never changes.
MIGRATIONS = [
    """
    CREATE TABLE journal (
        name TEXT NOT NULL,
        last_seq INTEGER NOT NULL,  -- these two outlive the pruning of every event
        last_tick INTEGER NOT NULL,
        tick INTEGER NOT NULL,      -- the last commit, on each clock
        wall INTEGER NOT NULL,
        uptime INTEGER NOT NULL,
        boot TEXT NOT NULL
    );
    INSERT INTO journal VALUES (lower(hex(randomblob(4))), 0, 0, 0, 0, 0, '');

    CREATE TABLE events (
        seq INTEGER PRIMARY KEY,
        tick INTEGER NOT NULL,      -- microseconds on the journal's own clock
        time INTEGER NOT NULL,      -- microseconds since 1970
        kind TEXT NOT NULL,
        reader TEXT,                -- NULL for a gap
        uid TEXT,
        event TEXT NOT NULL         -- the JSON form
    );
    CREATE INDEX events_by_time ON events (time);
    CREATE INDEX events_by_kind ON events (kind);
    CREATE INDEX events_by_reader ON events (reader);
    CREATE INDEX events_by_uid ON events (uid);

    -- The last event of each tag that may still lie on its reader.
    CREATE TABLE tags (
        reader TEXT NOT NULL,
        tick INTEGER NOT NULL,
        event TEXT NOT NULL,
        PRIMARY KEY (reader, tick)
    ) WITHOUT ROWID;

    -- What an output keeps from run to run, such as its cursor.
    CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
    """,
]


def version_of(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Each step happens whole or not at all."""
    found = version_of(db)
    if found == 0:
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
    for version, script in enumerate(MIGRATIONS[found:], start=found + 1):
        db.executescript(
            f"""
            BEGIN IMMEDIATE;
            {script};
            PRAGMA application_id = {APPLICATION_ID};
            PRAGMA user_version = {version};
            COMMIT;
            PRAGMA wal_checkpoint;
            """
        )
