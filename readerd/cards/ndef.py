"""NDEF messages on Ultralight and NTAG."""

import struct
from dataclasses import dataclass

from readerd.errors import CardError, UsageError
from readerd.extras import require_extra
from readerd.values import HexBytes, Record

CAPABILITIES_PAGE = 3
_MAGIC = 0xE1
_PADDING, _MESSAGE, _END = 0x00, 0x03, 0xFE


class NdefRecord(Record):
    """`url`, or `text` and `language`, are set for records of those types."""

    type: str
    payload: HexBytes
    url: str | None = None
    text: str | None = None
    language: str | None = None


def decode_message(message: bytes) -> list[NdefRecord]:
    require_extra("ndef")
    import ndef

    try:
        records = list(ndef.message_decoder(message))
    except (ndef.DecodeError, ValueError, LookupError, TypeError, RecursionError, struct.error):
        raise CardError("the NDEF message on the card is damaged") from None
    return [
        NdefRecord(
            type=record.type,
            payload=bytes(record.data),
            url=record.iri if isinstance(record, ndef.UriRecord) else None,
            text=record.text if isinstance(record, ndef.TextRecord) else None,
            language=record.language if isinstance(record, ndef.TextRecord) else None,
        )
        for record in records
    ]


def encode_message(url: str | None, text: str | None, language: str) -> bytes:
    require_extra("ndef")
    import ndef

    if (url is None) == (text is None):
        raise UsageError("give either a url or a text")
    try:
        record = ndef.TextRecord(text, language) if url is None else ndef.UriRecord(url)
        return b"".join(ndef.message_encoder([record]))
    except (ndef.EncodeError, ValueError) as error:
        raise UsageError(f"this cannot be an NDEF record: {error}") from None


def area_size(capabilities: bytes, user_bytes: int) -> int:
    """The bytes set aside for NDEF, by the content of page 3."""
    if capabilities[0] != _MAGIC:
        wanted = f"E110{user_bytes // 8:02X}00"
        raise CardError(
            f"the card is not formatted for NDEF; to format it for good, force {wanted} into page 3"
        )
    return min(capabilities[2] * 8, user_bytes)


def is_read_only(capabilities: bytes) -> bool:
    return capabilities[3] & 0x0F != 0


@dataclass(frozen=True, slots=True)
class Place:
    """Offsets in the NDEF area: of the message's entry, and of the message itself."""

    entry: int
    message: slice


def locate(area: bytes, complete: bool) -> Place | None:
    """Where the message is, or would go. None if more of the area must be read first."""
    at = free = 0
    while at < len(area) and area[at] != _END:
        if area[at] == _PADDING:
            at += 1
            continue
        is_long = area[at + 1 : at + 2] == b"\xff"
        start = at + (4 if is_long else 2)
        stop = start + int.from_bytes(area[at + 1 + is_long : start])
        if stop > len(area):
            if not complete:
                return None
            return Place(at, slice(start, stop))
        if area[at] == _MESSAGE:
            return Place(at, slice(start, stop))
        at = free = stop
    return Place(free, slice(0, 0)) if complete or at < len(area) else None


def entry_for(message: bytes, room: int) -> bytes:
    """The message as it is stored. Its second byte is the first of the length."""
    size = len(message)
    if (needed := size + (2 if size < 255 else 4)) > room:
        raise UsageError(f"the message needs {needed} bytes, and the card has room for {room}")
    length = bytes([size]) if size < 255 else b"\xff" + size.to_bytes(2)
    return (bytes([_MESSAGE]) + length + message + bytes([_END]))[:room]
