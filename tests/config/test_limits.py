import pytest

from readerd import ConfigError
from readerd.config.load import MAX_FILE, load_config

NOTHING = "readers: {}\n"


def test_size(load_text, errors_in):
    assert load_text(NOTHING.ljust(MAX_FILE, "#")).readers == {}
    assert errors_in(NOTHING.ljust(MAX_FILE + 1, "#")) == [
        " a configuration has at most 1048576 bytes"
    ]


def test_nesting(load_text, errors_in):
    assert load_text(NOTHING + "x-a: " + "[" * 32 + "]" * 32).readers == {}
    too_deep = ["2: nested more than 32 levels deep"]
    assert errors_in(NOTHING + "x-a: " + "[" * 33 + "]" * 33) == too_deep
    assert errors_in(NOTHING + "x-a: " + "[" * 500_000) == too_deep
    chain = ", ".join(f"&a{level + 1} [*a{level}]" for level in range(40))
    assert errors_in(NOTHING + f"x-a: [&a0 a, {chain}]") == too_deep
    endless = {}
    endless["readers"] = endless
    with pytest.raises(ConfigError, match="nested more than 32"):
        load_config(endless)


@pytest.mark.parametrize(("seed", "levels"), [("a", 20), ("a" * 4096, 4)], ids=["many", "long"])
def test_alias_expansion(errors_in, seed, levels):
    lines = [f"x-{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]" for n in range(levels)]
    (line,) = errors_in("\n".join([f"x-0: &a0 {seed}", *lines, NOTHING]))
    assert line.endswith("more than 200000 values, with aliases written out")


def test_length_of_a_value(load_text, errors_in):
    assert load_text(NOTHING + "x-a: " + "a" * 4096).readers == {}
    assert errors_in(NOTHING + "x-a: " + "a" * 4097) == [
        "2: a name or value has at most 4096 characters"
    ]


def test_errors_reported(errors_in):
    lines = errors_in(NOTHING + "".join(f"unknown{number}: a\n" for number in range(1000)))
    assert (len(lines), lines[-1]) == (201, "stopped after 200 errors")


def test_tabs_are_reported_first_where_there_are_too_many_errors(errors_in):
    assert errors_in("readers:\n" + "\ta: b\n" * 300)[0].startswith("2: indented with a tab")


def test_secret_file(errors_in, tmp_path):
    (tmp_path / "etc/key").write_text("A0A1A2A3A4A5".ljust(4097))
    (line,) = errors_in(NOTHING + "keys: {a: {file: key}}")
    assert line.endswith("it has more than 4096 bytes")
