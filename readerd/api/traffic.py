"""A reader's traffic, as `readerd capture` gets it."""

from typing import Literal

from readerd.values import HexBytes, Record


class Traffic(Record):
    """One frame or run of noise, with secrets zeroed. `time` is seconds since the tap began."""

    time: float
    direction: Literal["sent", "received"]
    data: HexBytes
    summary: str
    has_blanks: bool
