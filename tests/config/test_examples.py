"""The files in config/, as they are and as people save and type them."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from readerd.config.load import load_config
from readerd.config.model import Config
from readerd.config.schema import config_schema
from readerd.drivers.registry import family_names
from tests.support.command_line import invoke

ROOT = Path(__file__).parents[2]
EXAMPLES = {path.name: path.read_text() for path in sorted((ROOT / "config").glob("*.yaml"))}
FIXED_WORDS = "driver|mode|leds|technologies|power|crc|input_table|format|listen_only|rs485"


def respell(pattern, replacement):
    return lambda text: re.sub(pattern, replacement, text, flags=re.MULTILINE)


def with_merge_keys(text):
    data = yaml.load(yaml.safe_dump(yaml.safe_load(text), sort_keys=False), yaml.BaseLoader)
    readers = {name: json.dumps(settings) for name, settings in data.pop("readers").items()}
    anchors = "".join(f"x-{name}: &{name} {settings}\n" for name, settings in readers.items())
    merges = "".join(f"  {name}:\n    <<: *{name}\n" for name in readers)
    rest = "".join(f"{name}: {json.dumps(section)}\n" for name, section in data.items())
    return f"{anchors}readers:\n{merges}{re.sub(r'(?m)^x-.*$', '', rest)}"


def key_with(sign):
    return respell(
        r"(?<=: )([0-9A-F]{12}|[0-9A-F]{8})\b", lambda key: bytes.fromhex(key[0]).hex(sign)
    )


TYPED = {
    "upper case": respell(rf"\b({FIXED_WORDS}):(.*)", lambda line: f"{line[1]}:{line[2].upper()}"),
    "title case": respell(rf"\b({FIXED_WORDS}):(.*)", lambda line: f"{line[1]}:{line[2].title()}"),
    "yes and no": respell(r": (true|false)\b", lambda word: ": yes" if "t" in word[1] else ": no"),
    "on and off": respell(r": (true|false)\b", lambda word: ": On" if "t" in word[1] else ": OFF"),
    "spaced durations": respell(r"(: [0-9]+)(ms|s|d)\b", r"\1 \2"),
    "keys with colons": key_with(":"),
    "keys with spaces": key_with(" "),
    "merge keys": with_merge_keys,
    "document marks": lambda text: f"---\n{text}...\n",
}
SLOPPY = {
    "capitals in names": respell(
        r"\b(readers|driver|port|keys|keep):", lambda name: name[0].title()
    ),
    "no-break spaces": respell(r"^ +", lambda spaces: "\xa0" * len(spaces[0])),
    "no-break spaces after names": respell(r"^( *\w+): ", "\\1:\xa0"),
    "full-width letters": respell("parsec$", "\uff50arsec"),
    "tabs on empty lines and before comments": respell(r"^(?=$| *#)", "\t"),
    "tabs in JSON": lambda text: json.dumps(yaml.safe_load(text), indent="\t"),
    "no last line end": str.rstrip,
}
SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: f"# Tür, 5 €\n{text}".encode("cp1252", "replace"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "Notepad's Unicode": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
}
FORMS = TYPED | SLOPPY | SAVED


@pytest.fixture
def load(tmp_path):
    (tmp_path / "site.key").write_text("00112233445566778899AABBCCDDEEFF\n")

    def load(content):
        path = tmp_path / "readerd.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(path, strict=True)

    return load


def test_each_family_has_an_example_and_one_has_every_section(load):
    for family in family_names():
        assert family in {r.driver for r in load(EXAMPLES[f"{family}.yaml"]).readers.values()}
    for section in Config.model_fields:
        assert re.search(rf"^(# )?{section}:", EXAMPLES["readerd.yaml"], re.MULTILINE)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_as_the_clean_file(load, form):
    assert FORMS[form](EXAMPLES["readerd.yaml"]) != EXAMPLES["readerd.yaml"]
    for name, text in EXAMPLES.items():
        assert load(FORMS[form](text)) == load(text), name


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_mapping_gives_the_same_as_the_file(load, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load_config(yaml.safe_load(EXAMPLES[name]), strict=True) == load(EXAMPLES[name])


def test_the_examples_in_the_manual_load(load, tmp_path, monkeypatch):
    monkeypatch.setenv("VISITOR_KEY", "B0B1B2B3B4B5")
    (tmp_path / "staff.key").write_text("A0A1A2A3A4A5\n")
    manual = (ROOT / "docs/configuration.md").read_text()
    blocks = [b for b in re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL) if "readers:" in b]
    assert len(blocks) >= 3
    for block in blocks:
        assert load(block).readers


def test_the_committed_schema_is_in_step():
    committed = json.loads((ROOT / "config/readerd.schema.json").read_text())
    assert committed == json.loads(invoke("schema").out), (
        "run: readerd schema > config/readerd.schema.json"
    )


class EditorLoader(yaml.SafeLoader):
    """Editors follow YAML 1.2, where yes, no, on and off are text. Some keep `<<` as a name."""

    yaml_implicit_resolvers = {
        first: resolvers
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
        if first not in tuple("yYoON<")
    } | {"n": yaml.SafeLoader.yaml_implicit_resolvers["~"]}


@pytest.fixture(scope="module")
def editor():
    jsonschema.Draft7Validator.check_schema(schema := config_schema())
    return jsonschema.Draft7Validator(schema)


@pytest.mark.parametrize("loader", [yaml.SafeLoader, EditorLoader])
def test_the_schema_accepts_the_examples_as_editors_parse_them(editor, loader):
    numbers = "node: 0012\nhttp:\nkeys: {a: 001122334455, b: {env: B}}\nreaders: {}\n"
    for text in EXAMPLES.values():
        for form in [str, *TYPED.values()]:
            editor.validate(yaml.load(form(text), loader))
    editor.validate(yaml.load(numbers, loader))


@pytest.mark.parametrize(
    "reader",
    [
        "{driver: schlegel}",
        "{driver: schlegle, port: a}",
        "{driver: schlegel, port: a, address: 1}",
        "{driver: Schlegel, port: a, mode: sometimes}",
        "{driver: schlegel, port: a, hold: 500}",
        "{driver: parsec, port: a, address: 255}",
    ],
)
def test_the_schema_marks_mistakes(editor, reader):
    assert not editor.is_valid({"readers": {"door": yaml.safe_load(reader)}})
