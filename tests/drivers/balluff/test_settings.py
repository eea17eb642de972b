"""No test here opens a port."""

import re
from pathlib import Path

import pytest
import yaml

from readerd import ConfigError
from readerd.config.load import load_config
from readerd.drivers.balluff.commands import COMMANDS
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.settings import ReaderSettings
from readerd.links.image import Area

ROOT = Path(__file__).parents[3]
PLC = {"driver": "balluff", "port": "modbus://plc.example"}


def load(*readers):
    named = {f"r{number}": PLC | reader for number, reader in enumerate(readers)}
    return list(load_config({"readers": named}).readers.values())


def program(*records, number=1):
    return {"programs": {"order": {"number": number, "records": list(records)}}}


def test_the_default_maps():
    one, two, file = load(
        {}, {"head": "2", "port": "modbus://PLC.example:502"}, {"port": "image:///x"}
    )
    assert (one.window().inputs, one.window().outputs) == (Area(0, 8, 1, "input"), Area(0, 8))
    assert (two.window().inputs, two.window().outputs) == (Area(8, 8, 1, "input"), Area(8, 8))
    assert one.endpoint() == two.endpoint()
    assert (file.window().inputs, file.window().outputs) == (Area(0, 8), Area(16, 8))


@pytest.mark.parametrize(
    ("readers", "words"),
    [
        ([{"port": "/dev/ttyUSB0"}], "expected modbus://HOST:PORT or image:///PATH"),
        ([{"port": "modbus://plc.example:0"}], "expected modbus://HOST:PORT"),
        ([{"port": "image:///x", "unit": 2}], "for modbus://"),
        ([{"buffer_size": 6}], "8 bytes or more"),
        ([{"buffer_size": 9}], "multiple of 2"),
        ([{"buffer_size": 130}], "128"),
        ([{"input_table": "holding"}], "would lie on the inputs"),
        ([{"head": 2, "input_address": 65530}], "past register 65535"),
        ([{"confirmations": 2}], "only once"),
        ([{"uid_address": 8190}], "past address 8191"),
        ([{"uid_address": 4, "listen_only": True}], "must lie in the auto-read bytes"),
        ([program(*["0:1"] * 26)], "1 to 25 records"),
        ([program("0:2048", "0:1")], "at most 2048 bytes"),
        ([program("0:1", number=11)], "10"),
        ([program("0:1:2")], "ADDRESS:COUNT"),
        ([program("8191:2")], "past address 8191"),
        ([{}, {"head": 2, "auto_read_address": 8}], "the same auto_read_address"),
        ([{}, {}], "their buffers overlap"),
        ([{}, {"input_address": 100}], "their buffers overlap"),
        ([program("0:1"), {"head": 2} | program("0:2")], "the heads share program 1"),
    ],
)
def test_mistakes_are_named(readers, words):
    with pytest.raises(ConfigError, match=words):
        load(*readers)


def test_several_processors_can_be_behind_one_plc():
    assert len(load({}, {"unit": 2}, {"input_address": 8, "output_address": 8})) == 3


def test_records_have_three_spellings():
    (reader,) = load(program("5:7", ["75", "3"], {"address": "0x138", "count": "17"}))
    records = reader.programs["order"].records
    assert [(one.address, one.count) for one in records] == [(5, 7), (75, 3), (312, 17)]


def test_the_examples_load_and_the_page_names_every_setting_and_command():
    page = (ROOT / "docs/readers/balluff.md").read_text()
    assert len(load_config(ROOT / "config/balluff.yaml").readers) == 2
    for example in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL):
        assert load_config(yaml.load(example, yaml.BaseLoader)).readers
    own = BalluffSettings.model_fields.keys() - ReaderSettings.model_fields.keys()
    names = [*own, *(command.NAME for command in COMMANDS)]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_comparing_many_heads_works_out_each_ones_place_once(monkeypatch):
    given = {"driver": "balluff", "port": "modbus://127.0.0.1"}
    heads = [BalluffSettings.checked(given | {"unit": unit}) for unit in range(30)]
    calls, window = [], BalluffSettings.window
    monkeypatch.setattr(BalluffSettings, "window", lambda *call: calls.append(1) or window(*call))
    assert not any(one.clash(other) for one in heads for other in heads if one is not other)
    assert len(calls) <= 2 * len(heads)
    assert heads[0] == BalluffSettings.checked(given | {"unit": 0})


def test_settings_without_effect_are_named():
    plain, dynamic, listening = load(
        {}, {"unit": 2, "dynamic": True}, {"unit": 3, "listen_only": True}
    )
    assert set(plain.ineffective()) == {"hold", "dynamic_wait"}
    assert "debounce" in plain.ineffective()["hold"]
    assert set(dynamic.ineffective()) == {"hold"}
    assert "runs no jobs" in listening.ineffective()["programs"]
