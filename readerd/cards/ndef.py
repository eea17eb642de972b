"""NDEF messages and their records, the same on every type of card.

Records are split here and not by ndeflib, which rejects a whole message for one odd record and
re-encodes each payload.
"""

from collections.abc import Iterator
from contextlib import suppress

from readerd.errors import CardError, UsageError
from readerd.extras import require_extra
from readerd.values import HexBytes, Record

NOT_FORMATTED = "the card is not formatted for NDEF; format it with its maker's tool"

# A record's first byte: flags, and the type name format (TNF) in the low three bits.
_LAST, _CHUNK, _SHORT, _HAS_ID, _TNF = 0x40, 0x20, 0x10, 0x08, 0x07
_WELL_KNOWN, _UNCHANGED = 1, 6
_TYPE_NAMES = (
    "",
    "urn:nfc:wkt:{}",
    "{}",
    "{}",
    "urn:nfc:ext:{}",
    "unknown",
    "unchanged",
    "unknown",
)
# A text record's first byte.
_UTF16, _LANGUAGE_LENGTH = 0x80, 0x3F


class NdefRecord(Record):
    """One NDEF record. `payload` is exactly what the card holds.

    `url`, or `text` and `language`, are set for valid records of those types.
    """

    type: str
    payload: HexBytes
    url: str | None = None
    text: str | None = None
    language: str | None = None


def decode_message(message: bytes) -> list[NdefRecord]:
    """Returns the records, with chunks joined. Raises CardError if a record is cut off."""
    require_extra("ndef")
    records: list[tuple[int, bytes, bytearray]] = []
    continues = False
    for flags, name, payload in _split(message):
        if continues and flags & _TNF == _UNCHANGED:
            records[-1][2].extend(payload)
        else:
            records.append((flags & _TNF, name, bytearray(payload)))
        continues = bool(flags & _CHUNK)
    return [_decode_record(tnf, name, bytes(payload)) for tnf, name, payload in records]


def encode_message(url: str | None, text: str | None, language: str) -> bytes:
    """Returns a message of one record. Raises UsageError unless it would read back as given."""
    require_extra("ndef")
    import ndef

    if (url is None) == (text is None):
        raise UsageError("give either a url or a text")
    try:
        record = ndef.TextRecord(text, language) if url is None else ndef.UriRecord(url)
        message = b"".join(ndef.message_encoder([record]))
    except (ndef.EncodeError, ValueError) as error:
        raise UsageError(f"this cannot be an NDEF record: {error}") from None
    if decode_message(message)[0].url != url:
        raise UsageError("url: it must not contain control characters, such as a line break")
    return message


def _split(message: bytes) -> Iterator[tuple[int, bytes, bytes]]:
    """Yields the first byte, the type and the payload of each record."""
    position = 0

    def take(count: int) -> bytes:
        nonlocal position
        position += count
        if position > len(message):
            raise CardError("the NDEF message on the card is damaged: a record is cut off")
        return message[position - count : position]

    flags = 0
    while position < len(message) and not flags & _LAST:
        flags, type_length = take(2)
        payload_length = int.from_bytes(take(1 if flags & _SHORT else 4))
        id_length = take(1)[0] if flags & _HAS_ID else 0
        name = take(type_length)
        take(id_length)
        yield flags, name, take(payload_length)


def _decode_record(tnf: int, name: bytes, payload: bytes) -> NdefRecord:
    url = _decode_url(payload) if (tnf, name) == (_WELL_KNOWN, b"U") else None
    text, language = _decode_text(payload) if (tnf, name) == (_WELL_KNOWN, b"T") else (None, None)
    type = _TYPE_NAMES[tnf].format(name.decode("ascii", "backslashreplace"))
    return NdefRecord(type=type, payload=payload, url=url, text=text, language=language)


def _decode_url(payload: bytes) -> str | None:
    import ndef

    message = b"".join(ndef.message_encoder([ndef.Record("urn:nfc:wkt:U", "", payload)]))
    with suppress(ndef.DecodeError):
        # With "relax", a reserved prefix code means no prefix.
        return str(next(ndef.message_decoder(message, errors="relax")).iri)
    return None


def _decode_text(payload: bytes) -> tuple[str, str] | tuple[None, None]:
    if payload and (start := 1 + (payload[0] & _LANGUAGE_LENGTH)) <= len(payload):
        encoding = "utf-8"
        if payload[0] & _UTF16:
            has_mark = payload.startswith((b"\xff\xfe", b"\xfe\xff"), start)
            encoding = "utf-16" if has_mark else "utf-16-be"
        with suppress(UnicodeDecodeError):
            return payload[start:].decode(encoding), payload[1:start].decode("ascii", "replace")
    return None, None
