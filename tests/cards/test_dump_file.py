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
        (VERSION_1[:1024], "neither"),
        (b"[" * 100_000, "neither"),
        (bytes(MAX_DUMP_FILE + 1), "at most"),
        (b"{}", "no readerd dump"),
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
