"""The state of a hub and its readers."""

from typing import Any

from readerd.events import Tag, Time
from readerd.values import Record


class ReaderStatus(Record):
    """`state` is `starting`, `online` or `offline`. Counts run from the reader's start."""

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


class JournalStatus(Record):
    """`state` is `ok`, `stalled` or `failing`. `path` is None for a journal in memory."""

    name: str
    path: str | None
    state: str
    reason: str | None
    first_seq: int | None
    last_seq: int
    size: int
    unstored: int


class HubStatus(Record):
    node: str
    version: str
    started: Time
    journal: JournalStatus
    readers: list[ReaderStatus]


class CommandInfo(Record):
    """A reader's command. `parameters` and `result` are JSON Schemas."""

    name: str
    summary: str
    parameters: dict[str, Any]
    result: dict[str, Any]
    danger: str
    note: str
