"""The database schema, and its migrations."""

import sqlite3

APPLICATION_ID = int.from_bytes(b"rdrd")

# Script n migrates version n to n + 1. Never change a script that has been released.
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
    """Returns the format version, which is 0 for an empty database."""
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def migrate(db: sqlite3.Connection) -> None:
    """Brings the database to the current version. Each step is atomic."""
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
