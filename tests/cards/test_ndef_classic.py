import pytest
from hypothesis import given
from hypothesis import strategies as st

from readerd.cards import classic, ndef_classic
from readerd.cards.ndef_classic import DIRECTORIES, directory_crc, ndef_blocks
from readerd.errors import CardError
from readerd.testing import ClassicCard

h = bytes.fromhex


def directory(listing):
    return bytes([directory_crc(listing)]) + listing


def test_the_checksums_of_libfreefare():
    assert directory_crc(h("01" + "03E1" * 15)) == 0x14
    other = h("01 010801080108 000000000000 0400 0310031002100210 0000000000001130")
    assert directory_crc(other) == 0x89
    assert ndef_blocks(DIRECTORIES[0], b"\x89" + other, 64) == []


def test_the_simulated_card_is_formatted_as_libfreefare_does_it():
    card = ClassicCard()
    card.format_ndef(b"abc")
    assert card.memory[16:58] == h("1401" + "03E1" * 15 + "A0A1A2A3A4A5 787788 C1")
    assert card.memory[64:70] == h("03 03 616263 FE")
    assert card.memory[112:122] == h("D3F7D3F7D3F7 7F0788 40")


def test_only_listed_sectors_that_the_card_has_are_used():
    first = directory(h("01 0000 03E1 E103 03E1 03E1" + "0000" * 10))
    assert ndef_blocks(DIRECTORIES[0], first, 20) == [8, 9, 10, 16, 17, 18]
    second = directory(h("00 03E1" + "0000" * 21 + "03E1"))
    assert ndef_blocks(DIRECTORIES[1], second, 256) == [68, 69, 70, *range(240, 255)]


@pytest.mark.parametrize(
    ("byte", "blocks", "count"), [(0xC1, 256, 1), (0xC2, 256, 2), (0x82, 256, 2), (0xC2, 64, 1)]
)
def test_the_number_of_directories(byte, blocks, count):
    assert len(ndef_classic.directories(bytes([byte]) * 16, blocks)) == count


@pytest.mark.parametrize("byte", [0x69, 0x41, 0xC0, 0xC3])
def test_a_card_without_a_directory(byte):
    with pytest.raises(CardError, match="not formatted"):
        ndef_classic.directories(bytes([byte]) * 16, 64)


@given(st.sampled_from(DIRECTORIES), st.sampled_from([20, 64, 256]), st.data())
def test_no_directory_leads_to_a_trailer_or_a_directory_and_damage_is_found(where, size, data):
    entry = st.just(h("03E1")) | st.binary(min_size=2, max_size=2)
    content = directory(b"\x01" + b"".join(data.draw(entry) for _ in range(8 * len(where) - 1)))
    for block in ndef_blocks(where, content, size):
        assert 4 <= block < size and block not in DIRECTORIES[1] and not classic.is_trailer(block)
    flipped = int.from_bytes(content) ^ 1 << data.draw(st.integers(0, 8 * len(content) - 1))
    with pytest.raises(CardError, match="checksum"):
        ndef_blocks(where, flipped.to_bytes(len(content)), size)
