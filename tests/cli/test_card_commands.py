import json

import pytest

from readerd.cli.card_transaction import LARGEST_CARD, address_list, timeout_for
from readerd.testing import ClassicCard, Iso15693Card, UltralightCard
from tests.support.command_line import STAFF, site

BLOCK = "00112233445566778899AABBCCDDEEFF"
UNKNOWN_KEY = "0B1B2B3B4B5B"


@pytest.fixture
async def hall(tmp_path):
    async with site(tmp_path) as hall:
        yield hall


def one_line(result, status):
    assert (result.status, result.out) == (status, "")
    (line,) = result.err.splitlines()
    return line


async def test_what_is_written_reads_back_as_bare_hex(hall):
    card = hall.door.place(ClassicCard())
    card.protect(4, key_a=STAFF, key_b=UNKNOWN_KEY, access="787788")
    written = await hall.run("write", "door", "05", BLOCK, "--key", UNKNOWN_KEY, "--key-type", "b")
    assert one_line(written, 0) == "wrote 16 bytes to DB09746D"
    assert card.memory[80:96].hex().upper() == BLOCK
    read = await hall.run("read", "door", "0x4", "--count", 2, "--key", "staff")
    assert (read.status, read.out, read.err) == (0, "00" * 16 + BLOCK + "\n", "")


async def test_a_missing_card_or_a_wrong_key_is_one_line_and_status_1(hall):
    assert "no card" in one_line(await hall.run("read", "door", 4), 1)
    assert one_line(await hall.run("write", "door", 4, BLOCK), 1).endswith("; nothing was written")
    hall.door.place(ClassicCard()).protect(8, key_a=STAFF)
    assert UNKNOWN_KEY not in one_line(await hall.run("read", "door", 4, "--key", UNKNOWN_KEY), 1)
    # The first sector opens and the second does not: all of it or none.
    one_line(await hall.run("read", "door", 4, "--count", 5), 1)
    assert "DB09746D" in one_line(await hall.run("read", "door", 4, "--uid", "01020304"), 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("door", 7, BLOCK), "needs --force"),
        (("door", 7, BLOCK, "--force"), "access b"),
        (("door", 64, BLOCK), "past the end"),
        (("door", 4, "0011"), "whole number of blocks"),
        (("door", 4, "0G"), "expected hex digits"),
        (("door", 4, BLOCK, "--key", "stuff"), "neither hex nor a key"),
        (("dor", 4, BLOCK), "did you mean 'door'"),
    ],
)
async def test_the_callers_mistake_is_status_2_and_writes_nothing(hall, arguments, cause):
    card = hall.door.place(ClassicCard())
    before = bytes(card.memory)
    line = one_line(await hall.run("write", *arguments), 2)
    assert cause in line
    assert line.count("; nothing was written") == 1
    assert card.memory == before


async def test_a_key_with_unquoted_spaces_is_not_repeated(hall):
    result = await hall.run("read", "door", 4, "--key", "A0", "A1", "A2", "A3", "A4", "A5")
    assert result.status == 2
    assert "too many arguments" in result.err
    assert "A3" not in result.err


async def test_a_write_that_fails_halfway_says_how_far_it_got(hall):
    hall.door.place(Iso15693Card()).locked.add(3)
    line = one_line(await hall.run("write", "door", 1, BLOCK), 1)
    assert line.endswith("; written so far: blocks 1 to 2")


async def test_ndef_is_written_and_shown_without_control_characters(hall):
    hall.door.place(UltralightCard())
    assert one_line(await hall.run("ndef", "door"), 0) == "the card has no NDEF records"
    assert (await hall.run("ndef", "door", "--url", "https://example.org/a")).status == 0
    assert (await hall.run("ndef", "door")).out == "url  https://example.org/a\n"
    text = "Tür\x1b]0;x\x07\x9b"
    assert (await hall.run("ndef", "door", "--text", text, "--language", "de")).status == 0
    assert (await hall.run("ndef", "door")).out == "text (de)  Tür\\x1b]0;x\\x07\\x9b\n"
    as_json = (await hall.run("ndef", "door", "--json")).out
    assert as_json.isascii()
    assert json.loads(as_json)[0]["text"] == text
    assert "has room for" in one_line(await hall.run("ndef", "door", "--text", "x" * 200), 2)
    assert "not both" in one_line(await hall.run("ndef", "door", "--text", "a", "--url", "b"), 2)


@pytest.mark.parametrize("name", ["card.json", "card.MFD"])
async def test_a_dump_marks_what_it_lacks_and_restores_the_rest(hall, tmp_path, name):
    file = tmp_path / name
    card = hall.door.place(ClassicCard(size="mini"))
    card.memory[64:80] = bytes.fromhex(BLOCK)
    card.protect(4, key_a=STAFF)
    card.protect(8, key_a=UNKNOWN_KEY, key_b=UNKNOWN_KEY)
    dumped = await hall.run("dump", "door", file)
    assert (dumped.status, dumped.out) == (0, "")
    assert dumped.err.splitlines() == [
        "read 16 of 20 blocks from DB09746D",
        "could not read blocks 8-11: no known key opens it",
    ]
    assert file.stat().st_mode & 0o777 == 0o600
    assert (len(file.read_bytes()) == 320) == (name == "card.MFD")
    hall.door.remove()
    blank = hall.door.place(ClassicCard("01020304", size="mini"))
    blank.memory[128:144] = b"kept as it was. "
    expected = blank.memory[:64] + bytes.fromhex(BLOCK) + blank.memory[80:]
    restored = await hall.run("restore", "door", file)
    assert restored.status == 0
    assert restored.err.startswith("wrote 11 of 20 blocks to 01020304\n")
    assert "skipped blocks 8-11: the dump does not have it\n" in restored.err
    assert blank.memory == expected


async def test_a_dump_goes_through_a_pipe_with_a_given_key(hall):
    card = hall.door.place(ClassicCard(size="mini"))
    card.protect(8, key_a=UNKNOWN_KEY, key_b=UNKNOWN_KEY)
    card.memory[128] = 0x5A
    dumped = await hall.run("dump", "door", "--key", UNKNOWN_KEY)
    assert json.loads(dumped.out)["version"] == 1
    card.memory[128] = 0
    restored = await hall.run("restore", "door", "-", "--key", UNKNOWN_KEY, stdin=dumped.out)
    assert (restored.status, card.memory[128]) == (0, 0x5A)


async def test_a_dump_replaces_a_file_only_when_asked_and_when_it_worked(hall, tmp_path):
    file = tmp_path / "card.json"
    file.write_text("precious")
    one_line(await hall.run("dump", "door", file, "--overwrite"), 1)
    card = hall.door.place(ClassicCard(size="mini"))
    assert "--overwrite" in one_line(await hall.run("dump", "door", file), 2)
    for block in range(0, 20, 4):
        card.protect(block, UNKNOWN_KEY, UNKNOWN_KEY)
    assert "no known key" in one_line(await hall.run("dump", "door", file, "--overwrite"), 1)
    assert file.read_text() == "precious"
    assert (await hall.run("dump", "door", file, "--overwrite", "--key", UNKNOWN_KEY)).status == 0
    assert json.loads(file.read_text())["uid"] == "DB09746D"
    assert file.stat().st_mode & 0o777 == 0o600


async def test_a_dump_that_does_not_fit_is_refused(hall, tmp_path):
    card = hall.door.place(UltralightCard())
    before, file = bytes(card.memory), tmp_path / "a.mfd"
    assert "not a MIFARE Classic" in one_line(await hall.run("dump", "door", file), 2)
    assert "not a folder" in one_line(await hall.run("dump", "door", tmp_path / "no/a.json"), 2)
    file.write_bytes(b"\xff" * 1000)
    assert "neither a dump" in one_line(await hall.run("restore", "door", file), 2)
    file.write_bytes(ClassicCard().memory)
    assert "this one is" in one_line(await hall.run("restore", "door", file), 2)
    assert card.memory == before


async def test_an_image_padded_to_4096_bytes_is_restored(hall, tmp_path):
    card, source = hall.door.place(ClassicCard(size="mini")), ClassicCard(size="mini")
    source.memory[64:80] = bytes.fromhex(BLOCK)
    (tmp_path / "a.mfd").write_bytes(source.memory.ljust(4096, b"\0"))
    result = await hall.run("restore", "door", tmp_path / "a.mfd")
    assert (result.status, card.memory) == (0, source.memory)
    assert " of 20 blocks" in result.err


def test_the_timeout_lets_the_largest_tag_move_five_bytes_a_second():
    assert LARGEST_CARD / 5 < timeout_for(LARGEST_CARD) <= timeout_for(10**9) == 3600


def test_addresses_are_listed_as_runs():
    assert address_list([0, 4, 5, 6, 7, 9]) == "0, 4-7, 9"
