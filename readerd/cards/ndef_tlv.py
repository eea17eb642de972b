"""The type-length-value (TLV) blocks in which a memory card stores its NDEF message."""

from collections.abc import Iterator
from typing import NamedTuple

from readerd.errors import UsageError

NULL, LOCK_CONTROL, MEMORY_CONTROL, MESSAGE, TERMINATOR = 0x00, 0x01, 0x02, 0x03, 0xFE
_LONG_LENGTH = b"\xff"


class Tlv(NamedTuple):
    """One block. `start` is the offset of its type, and `value` may reach past the data."""

    type: int
    start: int
    value: slice


def parse(data: bytes, position: int = 0) -> Iterator[Tlv]:
    """Yields the blocks from `position` on, up to and with the terminator. Skips padding."""
    while position < len(data):
        type = data[position]
        if type == TERMINATOR:
            yield Tlv(type, position, slice(0, 0))
            return
        if type == NULL:
            position += 1
            continue
        is_long = data[position + 1 : position + 2] == _LONG_LENGTH
        first = position + (4 if is_long else 2)
        stop = first + int.from_bytes(data[position + 1 + is_long : first])
        yield Tlv(type, position, slice(first, stop))
        position = stop


def find_message(data: bytes, complete: bool) -> Tlv | None:
    """Returns the message's block, or an empty block where it would go.

    `complete` says that `data` is the whole area. Otherwise, None means that more must be read.
    A block that reaches past the end of the area is returned in place of the message.
    """
    free = 0
    for block in parse(data):
        if block.value.stop > len(data):
            return block if complete else None
        if block.type == MESSAGE:
            return block
        if block.type == TERMINATOR:
            complete = True
        else:
            free = block.value.stop
    return Tlv(MESSAGE, free, slice(0, 0)) if complete else None


def encode(message: bytes, room: int) -> bytes:
    """Returns the message's block, with a terminator if that fits. Raises UsageError.

    With its second byte set to 0, the block is an empty message.
    """
    size = len(message)
    if (needed := size + (2 if size < 255 else 4)) > room:
        raise UsageError(f"the message needs {needed} bytes, and the card has room for {room}")
    length = bytes([size]) if size < 255 else _LONG_LENGTH + size.to_bytes(2)
    return (bytes([MESSAGE]) + length + message + bytes([TERMINATOR]))[:room]
