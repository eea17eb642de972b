"""NDEF on MIFARE Classic: the application directory (MAD), and the sectors that it lists."""

from readerd.cards.classic import sector_of
from readerd.cards.layout import Key
from readerd.cards.ndef import NOT_FORMATTED
from readerd.errors import CardError, UnsupportedError

# Both keys are public.
DIRECTORY_KEY = Key(bytes.fromhex("A0A1A2A3A4A5"))
NDEF_KEY = Key(bytes.fromhex("D3F7D3F7D3F7"))
NDEF_APPLICATION = b"\x03\xe1"
DIRECTORIES = (range(1, 3), range(64, 67))
"""The blocks of each directory. It lists the sectors that follow its own."""
# A sector trailer's general purpose byte.
_PURPOSE = 9


def directory_crc(data: bytes) -> int:
    """Returns the checksum of a directory's bytes after the first."""
    crc = 0xC7
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x11D if crc & 0x80 else 0)
    return crc


def directories(first_trailer: bytes, blocks: int) -> list[range]:
    """Returns the directories of a card with that many blocks. Raises CardError if it has none."""
    has_directory, version = first_trailer[_PURPOSE] & 0x80, first_trailer[_PURPOSE] & 0x03
    if not has_directory or version not in (1, 2):
        raise CardError(NOT_FORMATTED)
    return [directory for directory in DIRECTORIES[:version] if directory.start < blocks]


def ndef_blocks(directory: range, content: bytes, blocks: int) -> list[int]:
    """Returns the data blocks of a directory's NDEF sectors. Raises CardError if it is damaged."""
    if content[0] != directory_crc(content[1:]):
        raise CardError("the card's application directory is damaged: its checksum is wrong")
    found: list[int] = []
    sector = sector_of(directory.start)
    for entry in range(2, len(content), 2):
        sector = sector_of(sector.stop)
        if content[entry : entry + 2] == NDEF_APPLICATION and sector.stop <= blocks:
            found += sector[:-1]
    return found


def check_version(trailer: bytes) -> None:
    """Raises UnsupportedError if an NDEF sector has a later major version of the mapping."""
    if (major := trailer[_PURPOSE] >> 6) > 1:
        raise UnsupportedError(f"the card uses version {major} of the NDEF mapping, not version 1")


def is_read_only(trailer: bytes) -> bool:
    """Returns whether an NDEF sector is marked as read-only or as proprietary."""
    # Two bits each for read and write access. Only 00 means free.
    return trailer[_PURPOSE] & 0x0F != 0
