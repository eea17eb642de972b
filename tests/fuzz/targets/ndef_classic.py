"""The memory of a MIFARE Classic 4K, from block 1 on: its NDEF is read, written and read again."""

from contextlib import suppress

from readerd.cards.classic import BLOCK_SIZE, classic_layout, is_trailer
from readerd.cards.ndef_classic import DIRECTORIES, directory_crc
from readerd.core.transactions.cards.ndef_classic import ClassicArea
from readerd.errors import CardError, UnsupportedError, UsageError
from readerd.testing import ClassicCard
from tests.support.hearing import finish

MESSAGE = bytes(range(100))
WORDS = [b"\x03\xe1", b"\x03\xff", b"\xfe", b"\x7f\x07\x88\x40", b"\x78\x77\x88\xc2"]


def formatted(size, message):
    card = ClassicCard(size=size)
    card.format_ndef(message)
    return bytes(card.memory[BLOCK_SIZE:])


SEEDS = [formatted("mini", b""), formatted("1k", MESSAGE * 3), formatted("4k", MESSAGE * 9)]


class Blocks:
    """Stands for the card's memory, and keeps to its bounds."""

    layout = classic_layout("mifare_classic_4k")

    def __init__(self, data):
        self.content = bytearray((bytes(BLOCK_SIZE) + data).ljust(4096, b"\0")[:4096])
        # Correct the checksums, or few inputs would get past them.
        for blocks in DIRECTORIES:
            start, stop = blocks.start * BLOCK_SIZE, blocks.stop * BLOCK_SIZE
            self.content[start] = directory_crc(self.content[start + 1 : stop])

    async def read(self, blocks, key):
        assert blocks.stop <= self.layout.units
        return bytes(self.content[blocks.start * BLOCK_SIZE : blocks.stop * BLOCK_SIZE])

    async def write_step(self, blocks, data, key):
        (block,) = blocks
        assert 4 <= block < 256 and block not in DIRECTORIES[1] and not is_trailer(block)
        assert len(data) == BLOCK_SIZE
        self.content[block * BLOCK_SIZE : blocks.stop * BLOCK_SIZE] = data


def check(data):
    memory = Blocks(data)
    with suppress(CardError, UnsupportedError):
        finish(ClassicArea(memory).read())
    before = bytes(memory.content)
    try:
        finish(ClassicArea(memory).write(MESSAGE))
    except (CardError, UsageError):
        assert memory.content == before
        return
    assert finish(ClassicArea(memory).read()) == MESSAGE
