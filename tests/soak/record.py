"""What happened in one run: all that the oracle may judge by.

Times are seconds on the wall clock, because that is the one that events carry.
"""

import gzip
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from pydantic import TypeAdapter

Event = dict[str, Any]
Kind = Literal[
    "start",
    "kill",
    "stop",
    "reload",
    "full disk",
    "unplug",
    "power cut",
    "late replies",
    "long noise",
    "noise",
    "lost reply",
    "broker stop",
    "broker freeze",
    "subscriber away",
    "transaction",
    "stall",
]


@dataclass
class Reader:
    family: str
    link: str
    """Equal for readers that share a line."""
    announces: bool
    """It reports a tag only when that comes and when it goes."""


@dataclass
class Span:
    """Something that the harness did, or a stall of the machine."""

    kind: Kind
    readers: list[str]
    start: float
    end: float


@dataclass
class Visit:
    reader: str
    uid: str
    start: float
    end: float


@dataclass
class Access:
    """A read or a write. `offset` is in bytes, and `old` is what the card held there, in hex."""

    reader: str
    uid: str
    time: float
    offset: int
    old: str
    action: Literal["read", "write"]
    data: str
    outcome: str | None
    """`done`, or that of the error."""
    written: int = 0
    """The bytes that an error says are in place."""


@dataclass
class Failure:
    """A transaction that ended in an error."""

    reader: str
    uid: str
    start: float
    end: float
    error: str


@dataclass
class Delivery:
    time: float
    event: Event


@dataclass
class Census:
    """The daemon at rest, with every reader online and every consumer connected."""

    time: float
    life: int
    events: int
    """Those of this life so far."""
    memory: int
    objects: int
    descriptors: int
    tasks: int


@dataclass
class Record:
    seed: int
    start: float = 0.0
    end: float = 0.0
    readers: dict[str, Reader] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    accesses: list[Access] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    changes: dict[str, dict[int, int]] = field(default_factory=dict)
    """By uid and offset, each byte of a card that differs at the end."""
    journal: list[Event] = field(default_factory=list)
    deliveries: dict[str, list[Delivery]] = field(default_factory=dict)
    censuses: list[Census] = field(default_factory=list)
    mishaps: list[str] = field(default_factory=list)
    """Tracebacks, bad exits, and waits for the daemon that ran out."""

    def spans_of(self, *kinds):
        return [span for span in self.spans if span.kind in kinds]

    def unstored(self):
        """By id, the events that some consumer got and the journal lacks."""
        stored = {event["id"] for event in self.journal}
        got = (one.event for deliveries in self.deliveries.values() for one in deliveries)
        return {event["id"]: event for event in got if event["id"] not in stored}

    def save(self, path):
        path.write_bytes(gzip.compress(TypeAdapter(Record).dump_json(self)))

    @staticmethod
    def load(path):
        return TypeAdapter(Record).validate_json(gzip.decompress(path.read_bytes()))


def time_of(event):
    return datetime.fromisoformat(event["time"]).timestamp()


def life_of(event):
    """The part of the id that all events of one process share."""
    return event["id"].partition("-")[0]
