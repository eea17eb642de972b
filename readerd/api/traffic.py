"""A reader's traffic, as `readerd capture` gets it."""

from collections.abc import AsyncIterator
from typing import Any, Literal

from readerd.values import HexBytes, Record


class Traffic(Record):
    """One frame or run of noise, with secrets zeroed. `time` is seconds into the capture."""

    time: float
    direction: Literal["sent", "received"]
    data: HexBytes
    summary: str
    has_blanks: bool


class TrafficStream(AsyncIterator[Traffic]):
    """An async iterator over a reader's traffic."""

    settings: dict[str, Any]
    """The reader's settings as JSON, without defaults, `driver`, `port` and `rs485`."""
