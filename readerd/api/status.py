"""The state of a hub and its readers."""

from pydantic import Field

from readerd.events import Tag, Time
from readerd.values import Record


class ReaderStatus(Record):
    """The state of one reader: `starting`, `online` or `offline`. Counters run from its start."""

    name: str
    driver: str
    port: str
    state: str
    since: Time
    reason: str | None
    model: str | None
    firmware: str | None
    tags: list[Tag]
    arrivals: int
    frames: int
    bad_frames: int
    timeouts: int
    stray_departures: int
    reconnects: int
    commands: int
    command_errors: int
    command_seconds: float
    label: str | None = None
    tampered: bool = False


class JournalStatus(Record):
    """The state of the journal: `ok`, `stalled` or `failing`. `path` is None if it is in memory."""

    name: str
    path: str | None
    state: str
    reason: str | None
    first_seq: int | None
    last_seq: int
    size: int
    unstored: int


class OutputStatus(Record):
    """The health of one output. `state` is `ok`, or `failing` with a `reason`."""

    type: str
    """`socket`, `mqtt`, `http`, `webhook` or `switch`."""
    name: str
    """The output's name in the configuration; its type if it has none."""
    state: str = "ok"
    reason: str | None = None
    address: str | None = None
    """Where it listens or sends to, without secrets."""
    backlog: int | None = None
    """Stored events that it has yet to deliver; None if it keeps no cursor."""


class TagListStatus(Record):
    """The state of the tag list."""

    path: str
    notation: str = "hex"
    state: str
    """`ok`; `stale` if the last good list is in force; `missing` if every tag is unknown."""
    reason: str | None
    """Why the file is not in force."""
    count: int
    """The tags in the list that is in force."""


class HubStatus(Record):
    """The state of a hub: its journal, its readers and, in the daemon, its outputs."""

    node: str
    version: str
    started: Time
    journal: JournalStatus
    readers: list[ReaderStatus]
    outputs: list[OutputStatus] = Field(default_factory=list)
    tags: TagListStatus | None = None
    """None if no tag list is configured."""
