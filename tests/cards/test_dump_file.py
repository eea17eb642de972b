import json
from pathlib import Path

import pytest

from readerd.cards.dump_file import MAX_DUMP_FILE, parse_dump, to_json, to_mfd
from readerd.errors import UnsupportedError, UsageError
from readerd.testing import ClassicCard

VERSION_1 = Path(__file__).with_name("dump-v1.json").read_bytes()


def changed(**fields):
    return json.dumps(json.loads(VERSION_1) | fields).encode()


def test_version_1_opens_whole():
    dump = parse_dump(VERSION_1)
    assert (dump.uid, dump.product, dump.units) == ("DB09746D", "mifare_mini", 20)
    assert dump.contents()[4] == b"sixteen letters."
    assert set(range(20)) - set(dump.contents()) == {8, 9, 10, 11}
    assert to_json(dump) == VERSION_1


@pytest.mark.parametrize("size", ["mini", "1k", "4k"])
def test_an_image_comes_back_as_it_was(size):
    image = bytes(ClassicCard(size=size).memory)
    assert to_mfd(parse_dump(image)) == image


def test_an_unread_block_never_becomes_zeros_by_way_of_an_image():
    dump = parse_dump(VERSION_1)
    entries = [entry for entry in dump.entries if entry.address != 5]
    again = parse_dump(to_mfd(dump.model_copy(update={"entries": entries})))
    assert set(range(20)) - set(again.contents()) == set(range(4, 12))


def test_only_a_classic_has_an_image():
    with pytest.raises(UnsupportedError):
        to_mfd(parse_dump(changed(product="mifare_ultralight")))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "neither"),
        (VERSION_1[:1024], "damaged: line [0-9]+ is not valid JSON"),
        (b"[" * 100_000, "neither"),
        (bytes(MAX_DUMP_FILE + 1), "at most"),
        (b"{}", "not a readerd dump"),
        (changed(version=2), "newer readerd"),
        (changed(unit_size=0), "unit_size"),
        (changed(entries=[{"address": 1, "data": "XY"}]), "entries.0.data"),
        (changed(entries=[{"address": 1, "data": "00"}]), "has 1 bytes"),
        (changed(entries=[{"address": 20, "data": "00" * 16}]), "outside"),
        (changed(entries=[{"address": 1, "data": "00" * 16}] * 2), "twice"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_the_cause(content, words):
    with pytest.raises(UsageError, match=words):
        parse_dump(content)


def test_an_image_padded_with_zeros_is_cut_to_the_cards_size():
    small, large = (bytes(ClassicCard(size=size).memory) for size in ("1k", "4k"))
    product = parse_dump(small).product
    padded = small.ljust(4096, b"\0")
    assert parse_dump(padded, product) == parse_dump(small)
    assert parse_dump(padded, parse_dump(large).product).units == 256
    assert parse_dump(large, product).units == 256


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("Filetype: Flipper NFC device\nVersion: 4\n", "Flipper Zero"),
        ("+Sector: 0\n" + "00" * 16, "MIFARE Classic Tool"),
        ('{\n  "Created": "proxmark3",\n  "FileType": "mfcard"\n}', "Proxmark3 dump in JSON"),
        (("DB09746D" + "00" * 12 + "\r\n") * 64, ".eml"),
    ],
    ids=range(4),
)
def test_another_tools_format_is_named_even_at_an_images_size(text, name, encoding):
    with pytest.raises(UsageError, match=name):
        parse_dump(text.encode(encoding).ljust(4096)[:4096])


def test_a_note_in_a_legacy_code_page_leaves_the_data_alone():
    edited = VERSION_1.replace(b"the maker's block", "Tür".encode("cp1252"))
    assert edited != VERSION_1
    assert parse_dump(edited).contents() == parse_dump(VERSION_1).contents()
