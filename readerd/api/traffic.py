"""A reader's traffic, as `readerd capture` gets it."""

from collections.abc import AsyncIterator
from typing import Any, Literal

from readerd.values import HexBytes, Record


class Traffic(Record):
    """One frame or run of noise, with secrets zeroed. `time` is seconds since the tap began."""

    time: float
    direction: Literal["sent", "received"]
    data: HexBytes
    summary: str
    has_blanks: bool


class TrafficStream(AsyncIterator[Traffic]):
    settings: dict[str, Any]
    """As JSON, those of the reader that are no defaults and do not say where it is."""
