"""What readerd publishes. The JSON form is the same in every output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, PlainSerializer

from readerd.values import Record

TagKind = Literal["arrived", "present", "departed"]
ReaderKind = Literal["online", "offline", "tampered", "intact"]
SwitchKind = Literal["on", "off", "failed"]
GapKind = Literal["pruned", "unstored", "reset"]
Kind = Literal[TagKind, ReaderKind, SwitchKind, GapKind]
Signal = Literal["ok", "refused", "identify"]


def format_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")


Time = Annotated[datetime, PlainSerializer(format_time, when_used="json")]


@dataclass(frozen=True, slots=True)
class Tag:
    """A tag as a reader saw it."""

    uid: str
    technology: str
    uid_kind: str = "fixed"
    product: str | None = None
    details: Mapping[str, Any] = field(default_factory=dict, hash=False)


class _Event(Record):
    type: str
    kind: str
    id: str
    journal: str
    seq: int | None = None
    time: Time
    node: str

    @property
    def cursor(self) -> str | None:
        """What to pass as `since` to go on after this event; None if it is not stored."""
        return None if self.seq is None else f"{self.journal}:{self.seq}"


class TagEvent(_Event):
    """A tag arrived, is still present, or departed."""

    type: Literal["tag"] = "tag"
    kind: TagKind
    reader: str
    uid: str
    uid_kind: str
    technology: str
    product: str | None = None
    details: dict[str, Any] = Field(default_factory=dict)
    reason: str | None = None
    dwell: float | None = None
    delay: float | None = None
    """On an arrival that may have waited: the most seconds by which the read precedes `time`."""
    name: str | None = None
    """The tag's name in the tag list when it arrived."""
    access: str | None = None
    """On an arrival at a reader with `allow`: `granted` or `denied`."""
    denial: str | None = None
    """Why access was denied."""
    data: dict[str, Any] | None = None
    """On an arrival at a reader with `read`: what was read from the card, or `error`."""
    verified: bool | None = None
    """On an arrival at a reader with `verify`: whether the card proved that it holds its key."""

    @property
    def fresh(self) -> bool:
        """Whether this is a live arrival of a tag that was away: the one for a door to act on."""
        return self.kind == "arrived" and self.reason is None and self.delay is None


class ReaderEvent(_Event):
    """A reader came online or went offline, or its tamper switch changed."""

    type: Literal["reader"] = "reader"
    kind: ReaderKind
    reader: str
    reason: str | None = None


class SwitchEvent(_Event):
    """A switch was turned on or off, or that failed."""

    type: Literal["switch"] = "switch"
    kind: SwitchKind
    switch: str
    reader: str
    reason: str | None = None


class GapEvent(_Event):
    """Events are missing here. Gaps pass every filter."""

    type: Literal["gap"] = "gap"
    kind: GapKind
    first: int | None = None
    last: int | None = None
    count: int | None = None


Event = TagEvent | ReaderEvent | SwitchEvent | GapEvent

_CLASSES: dict[tuple[str, str], type[Event]] = {
    **{("tag", kind): TagEvent for kind in get_args(TagKind)},
    **{("reader", kind): ReaderEvent for kind in get_args(ReaderKind)},
    **{("switch", kind): SwitchEvent for kind in get_args(SwitchKind)},
    **{("gap", kind): GapEvent for kind in get_args(GapKind)},
}


def parse_event(data: Mapping[str, Any]) -> Event | None:
    """An event from its JSON form; None for a type or kind from a later release."""
    model = _CLASSES.get((str(data.get("type")), str(data.get("kind"))))
    return model.model_validate(data) if model else None
