"""A dump as the bytes of a file: versioned JSON, or the raw .mfd image of a MIFARE Classic."""

import json
import re

from pydantic import ValidationError

from readerd.cards.classic import BLOCK_SIZE, BLOCKS, sector_of
from readerd.cards.dump import Dump, DumpEntry
from readerd.errors import UnsupportedError, UsageError
from readerd.values import cause_of, to_hex

MAX_DUMP_FILE = 1 << 20
_PRODUCT_BY_SIZE = {blocks * BLOCK_SIZE: product for product, blocks in BLOCKS.items()}
_UNREAD = bytes(BLOCK_SIZE)
_OTHER_FORMATS = {
    rb"Filetype: Flipper": "a Flipper Zero file",
    rb"\+Sector: *[0-9]": "a MIFARE Classic Tool dump (.mct)",
    rb'(?s)\{.*"Created": *"proxmark3"': "a Proxmark3 dump in JSON",
    rb"([0-9A-Fa-f-]{8}([0-9A-Fa-f-]{24})?\s+){4}": "a Proxmark3 or Chameleon dump in hex (.eml)",
}


def to_json(dump: Dump) -> bytes:
    """One entry a line, so that people can read and compare dumps."""
    data = dump.model_dump(mode="json")
    entries = ",\n".join(f"  {json.dumps(entry)}" for entry in data.pop("entries"))
    return f'{json.dumps(data)[:-1]}, "entries": [\n{entries}\n]}}\n'.encode()


def to_mfd(dump: Dump) -> bytes:
    """An image cannot mark unread blocks, so their sector's trailer is left all zeros.

    No card can have such a trailer, and `parse_dump` takes that sector as unread.
    """
    if dump.product not in BLOCKS:
        raise UnsupportedError("an .mfd image is for MIFARE Classic only")
    contents = dump.contents()
    for block in set(range(dump.units)) - set(contents):
        contents.pop(sector_of(block)[-1], None)
    return b"".join(contents.get(block, _UNREAD) for block in range(dump.units))


def parse_dump(content: bytes, product: str | None = None) -> Dump:
    """Reads either form. Raises UsageError.

    `product` is the card that it is meant for. Older libnfc tools pad every image with zeros to
    4,096 bytes, so an image is cut to that card's size if only zeros follow.
    """
    if len(content) > MAX_DUMP_FILE:
        raise UsageError(f"a dump file has at most {MAX_DUMP_FILE} bytes")
    # Dropping NUL bytes and the byte-order mark is enough to recognise text in any UTF.
    start = content[:1024].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    for pattern, name in _OTHER_FORMATS.items():
        if re.match(pattern, start):
            raise UsageError(f"this is {name}; convert it to a raw image (.mfd or .bin) first")
    # A damaged JSON file of just an image's size must not be written to a card as one.
    if len(content) in _PRODUCT_BY_SIZE and not content.isascii() and b"readerd" not in start[:64]:
        size = BLOCKS.get(product or "", 0) * BLOCK_SIZE
        return _from_mfd(content[:size] if size and not any(content[size:]) else content)
    try:
        # Only a note can hold other than ASCII, so a wrong code page does no harm.
        is_utf_8 = b"\0" not in content[:4]
        data = json.loads(content.decode("utf-8-sig", "replace") if is_utf_8 else content)
    except (ValueError, RecursionError) as error:
        if isinstance(error, json.JSONDecodeError) and b"readerd-dump" in start:
            cause = f"line {error.lineno} is not valid JSON ({error.msg})"
            raise UsageError(f"the dump is damaged: {cause}") from None
        raise UsageError(
            "this is neither a dump in JSON nor an .mfd image of 320, 1024 or 4096 bytes"
        ) from None
    if not isinstance(data, dict) or data.get("format") != "readerd-dump":
        raise UsageError("this JSON file is not a readerd dump")
    if data.get("version") != 1:
        raise UsageError("this dump is not of version 1; it may need a newer readerd")
    try:
        dump = Dump.model_validate(data)
    except ValidationError as error:
        detail = error.errors()[0]
        where = ".".join(map(str, detail["loc"]))
        raise UsageError(f"the dump is damaged: {where}: {cause_of(detail, Dump)}") from None
    dump.contents()
    return dump


def _from_mfd(image: bytes) -> Dump:
    blocks = [image[start : start + BLOCK_SIZE] for start in range(0, len(image), BLOCK_SIZE)]
    return Dump(
        uid=to_hex(image[:4]),
        technology="iso14443a",
        product=_PRODUCT_BY_SIZE[len(image)],
        unit="block",
        unit_size=BLOCK_SIZE,
        units=len(blocks),
        entries=[
            DumpEntry(address=block, data=None if blocks[sector_of(block)[-1]] == _UNREAD else data)
            for block, data in enumerate(blocks)
        ],
    )
