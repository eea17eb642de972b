"""The socket's framing: one JSON message per line."""

import asyncio
import json
import select
from collections.abc import Mapping
from typing import Any

from readerd.values import parse_hex, to_hex

MAX_LINE = 1 << 20
"""The longest request, in bytes."""

to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(**members: Any) -> bytes:
    """Encodes one message, without its newline."""
    return to_json({"jsonrpc": "2.0", **members}).encode()


def mark_bytes(value: Any) -> Any:
    """Wraps bytes as {"bytes": hex}. Bare hex could be mistaken for text or a key's name."""
    match value:
        case bytes() | bytearray() | memoryview():
            return {"bytes": to_hex(bytes(value))}
        case Mapping():
            return {name: mark_bytes(item) for name, item in value.items()}
        case list() | tuple() | set() | frozenset() | range():
            return [mark_bytes(item) for item in value]
    return value


def unmark_bytes(value: Any) -> Any:
    """Undoes `mark_bytes`. Raises ValueError for bad hex."""
    match value:
        case {"bytes": str(digits), **rest} if not rest:
            return parse_hex(digits)
        case dict():
            return {name: unmark_bytes(item) for name, item in value.items()}
        case list():
            return [unmark_bytes(item) for item in value]
    return value


def has_hung_up(writer: asyncio.StreamWriter) -> bool:
    """Returns whether the other end has closed completely, and not only finished sending."""
    if writer.is_closing():
        return True
    poller = select.poll()
    poller.register(writer.get_extra_info("socket"), select.POLLHUP)
    return bool(poller.poll(0))
