"""What happened in one run: the oracle's only input.

Times are seconds on the wall clock, because that is the one that events carry.
"""

import gzip
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import TypeAdapter

Event = dict[str, Any]
STALLS = ("simulator stall", "starved daemon", "overload")
"""The spans that the machine's load causes."""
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
    "process stop",
    "converter stall",
    "held frame",
    "cut line",
    "peer fault",
    "simulator stall",
    "starved daemon",
    "overload",
]


@dataclass
class Reader:
    """What the oracle has to know about a reader."""

    family: str
    link: str
    """Equal for readers that share a line."""
    announces: bool
    """It reports a tag only when that comes and when it goes."""
    is_polled: bool
    can_be_asked: bool
    """False for a reader that readerd only listens to."""
    reports_once: bool = False
    """It reports a tag when that comes, and never its leaving."""
    reads: bool = False
    """It has the setting `read`."""
    decides: bool = False
    """It has the setting `allow`."""
    debounce: float = 0.0


@dataclass
class Switch:
    """A switch's settings. `pulse` is None with `while_present`."""

    reader: str
    pulse: float | None
    grace: float = 0.0
    is_in_reader: bool = False


@dataclass
class RelayCommand:
    """A request that a relay carried out."""

    time: float
    switch: str
    on: bool


@dataclass
class Span:
    """Something that the harness did, or a stall of the machine."""

    kind: Kind
    readers: list[str]
    start: float
    end: float
    peer: str | None = None
    """Of a peer fault: a switch's name, or `webhook`."""


@dataclass
class Visit:
    """The time for which a card really lay on a reader."""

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
    """`done`, or the error's `outcome`."""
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
    """An event, and when a consumer received it."""

    time: float
    event: Event


@dataclass
class Sample:
    """The daemon's use of resources between waves, with every reader and consumer up."""

    time: float
    process: int
    events: int
    """The number of events of this process so far."""
    memory: int
    objects: int
    descriptors: int
    tasks: int


@dataclass
class Record:
    """One run. It is saved as compressed JSON, so that it can be judged again."""

    seed: int
    start: float = 0.0
    end: float = 0.0
    last_stop: float = 0.0
    """When the daemon was told to stop for good."""
    readers: dict[str, Reader] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    accesses: list[Access] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    changes: dict[str, dict[int, int]] = field(default_factory=dict)
    """By uid and offset, each byte of a card that differs at the end."""
    listed: dict[str, bool] = field(default_factory=dict)
    """By uid, whether each card in the tag list is in the group that readers allow."""
    data: dict[str, str] = field(default_factory=dict)
    """By uid, what the setting `read` must find, in hex."""
    switches: dict[str, Switch] = field(default_factory=dict)
    commands: list[RelayCommand] = field(default_factory=list)
    journal: list[Event] = field(default_factory=list)
    deliveries: dict[str, list[Delivery]] = field(default_factory=dict)
    samples: list[Sample] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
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


def process_of(event):
    """The part of the id that all events of one process share."""
    return event["id"].partition("-")[0]
