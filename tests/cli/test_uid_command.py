import doctest
import json
import re
from pathlib import Path

from tests.support.command_line import invoke


def test_every_notation_is_a_string_with_its_leading_zeros():
    assert json.loads(invoke("uid", "41", "00", "8f", "16", "ef", "--json").out) == {
        "hex": "41008F16EF",
        "dec": "279182251759",
        "dec10": "0009377519",
        "dec10_low24": "0009377519",
        "wiegand26": "143,05871",
        "ik2": "0279182251759",
        "ik3": "0558361569527",
        "zk": "08020000150106081507",
        "reversed": "EF168F0041",
        "reversed_dec10": "0378470465",
    }


def test_part_of_a_uid_gives_only_the_numbers_that_follow_from_it():
    result = invoke("uid", "0573785173", "--notation", "DEC10")
    assert dict(line.split() for line in result.out.splitlines()) == {
        "hex": "22334455",
        "dec10": "0573785173",
        "dec10_low24": "0003359829",
        "wiegand26": "051,17493",
    }
    assert "only the last 4 bytes" in result.err


def test_ambiguous_digits_are_refused():
    result = invoke("uid", "0573785173", "--json")
    assert (result.status, result.out) == (2, "")
    assert "ambiguous: say whether it is hex or dec10" in result.err
    assert "--notation" in result.err


def test_the_examples_in_the_manual():
    manual = Path(__file__).parents[2] / "docs/card-numbers.md"
    sessions = re.findall(r"^\$ readerd (.*)\n([^`]*)", manual.read_text(), re.MULTILINE)
    assert len(sessions) == 2
    for arguments, output in sessions:
        assert invoke(*arguments.split()).out == output
    assert tuple(doctest.testfile(str(manual), module_relative=False)) == (0, 5)


def test_it_says_how_it_read_bare_digits():
    assert "read as hex" in invoke("uid", "87654321").err
    assert invoke("uid", "87654321", "--notation", "hex").err == ""
