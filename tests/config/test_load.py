import json
import os
from pathlib import Path
from types import MappingProxyType

import pytest

from readerd import ConfigError
from readerd.config.load import load_config
from readerd.drivers.registry import load_family
from tests.support.command_line import invoke
from tests.support.process import readerd

DOOR = "readers: {door: {driver: schlegel, port: /dev/ttyUSB0}}\n"


def test_what_yaml_would_convert_stays_the_text_that_was_typed(load_text):
    config = load_text("""
        node: 0012
        readers:
          no: {driver: schlegel, port: 1e3}
          null: {driver: schlegel, port: b}
          007: {driver: schlegel, port: c}
        keys:
          on: 001122334455
          b: 11:22:33:44:55:06
    """)
    assert (config.node, list(config.readers)) == ("0012", ["no", "null", "007"])
    assert Path(config.readers["no"].port).name == "1e3"
    keys = {name: key.get_secret_value().hex() for name, key in config.keys.items()}
    assert keys == {"on": "001122334455", "b": "112233445506"}


def test_relative_paths_start_from_the_files_folder(load_text, tmp_path):
    folder = tmp_path / "etc"
    (folder / "schlüssel").write_bytes("a0 a1 a2 a3 a4 a5\r\n".encode("utf-16"))
    text = """
readers: {door: {driver: schlegel, port: tty}}
keys: {staff: {file: schlüssel}}
socket: s.sock
journal: {path: data/events.db}
"""
    config = load_text(text.encode("cp1252"))
    assert config.readers["door"].port == str(folder / "tty")
    assert (config.socket, config.journal.path) == (folder / "s.sock", folder / "data/events.db")
    assert config.keys["staff"].get_secret_value().hex() == "a0a1a2a3a4a5"


def test_secrets_come_from_variables_and_from_systemds_credentials(
    load_text, tmp_path, monkeypatch
):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("KEY", "01020304")
    (tmp_path / "b").write_text("05060708\n")
    config = load_text(DOOR + "keys: {a: {env: KEY}, b: {file: '${CREDENTIALS_DIRECTORY}/b'}}")
    assert [key.get_secret_value().hex() for key in config.keys.values()] == [
        "01020304",
        "05060708",
    ]


def test_own_settings_win_over_merged_ones_and_the_first_merge_over_the_second(load_text):
    door = load_text("""
        x-a: &a {driver: schlegel, hold: 1s, baud: 9600}
        x-b: &b {port: /dev/b, hold: 2s, baud: 19200}
        readers:
          door: {baud: 38400, <<: [*a, *b]}
    """).readers["door"]
    assert (door.port, door.hold, door.baud) == ("/dev/b", 1, 38400)


def test_an_empty_section_means_its_defaults(load_text):
    config = load_text(DOOR + "http:\njournal:\nkeys:\n")
    assert (config.http.listen, config.journal.keep) == ("127.0.0.1:8470", 30 * 86400)
    assert config.keys == {}
    assert load_text(DOOR + "http: On").http == config.http


@pytest.mark.parametrize("off", ["null", "~", "off", "No"])
def test_a_section_can_be_switched_off(load_text, off):
    assert load_text(DOOR + f"http: {off}\nmqtt: {off}\nnode: null\n") == load_text(DOOR)


def test_a_mapping_takes_python_values(tmp_path):
    door = MappingProxyType({"driver": "SCHLEGEL", "port": tmp_path / "a", "hold": 2, "baud": 9600})
    source = {"readers": {"door": door}, "keys": {"a": b"123456"}, "http": None}
    config = load_config(source)
    settings = config.readers["door"]
    assert (settings.driver, settings.port, settings.hold) == ("schlegel", f"{tmp_path}/a", 2.0)
    assert (config.keys["a"].get_secret_value(), config.http) == (b"123456", None)
    with pytest.raises(ConfigError) as refusal:
        load_config({"readers": {"door": {**door, "hold": "2"}}, "nod": "a"})
    assert str(refusal.value).splitlines() == [
        "readers.door.hold: a duration needs a unit, such as 2ms or 2s",
        "nod: unknown; did you mean 'node'?",
    ]


def test_each_of_1000_ports_is_resolved_once(load_text, monkeypatch):
    resolved = []
    monkeypatch.setattr(os.path, "realpath", lambda path, **_: resolved.append(path) or path)
    lines = [f"  r{number}: {{driver: schlegel, port: /dev/r{number}}}" for number in range(1000)]
    assert len(load_text("\n".join(["readers:", *lines])).readers) == 1000
    assert len([path for path in resolved if str(path).startswith("/dev/r")]) == 1000


def test_check_prints_the_settings_in_effect_with_secrets_masked(tmp_path):
    file = tmp_path / "a.yaml"
    file.write_text(
        DOOR + "keys: {staff: A0A1A2A3A4A5}\nhttp: {token: hunter2}\n"
        "mqtt: {url: 'mqtt://me:hunter2@broker.example'}\n"
    )
    result = invoke("check", "-c", file, "--json")
    assert (result.status, result.err) == (0, "")
    assert "hunter2" not in result.out
    settings = json.loads(result.out)
    assert settings["keys"] == {"staff": "**********"}
    assert settings["readers"]["door"]["hold"] == "500ms"
    assert settings["socket"].startswith(os.environ["XDG_RUNTIME_DIR"])
    assert "broker.example" in settings["mqtt"]["url"]


@pytest.mark.parametrize("subcommand", ["check", "run"])
async def test_errors_give_status_2_and_a_line_each(tmp_path, subcommand):
    (tmp_path / "a.yaml").write_text(DOOR + "nod: a\njournal: {keep: 30}\n")
    result = await readerd(subcommand, "-c", "a.yaml", cwd=tmp_path)
    assert (result.status, result.out) == (2, "")
    assert result.err.splitlines() == [
        "readerd: a.yaml:2: nod: unknown; did you mean 'node'?",
        "readerd: a.yaml:3: journal.keep: a duration needs a unit, such as 30ms or 30s",
    ]


def test_check_warns_of_an_ineffective_setting_only_if_it_is_set(tmp_path, monkeypatch):
    reasons = {"hold": "use debounce", "leds": "it has none"}
    monkeypatch.setattr(load_family("schlegel").settings_class, "ineffective", lambda _: reasons)
    file = tmp_path / "a.yaml"
    file.write_text("readers: {door: {driver: schlegel, port: /dev/ttyS0, HOLD: 500ms}}")
    result = invoke("check", "-c", file)
    assert result.status == 0
    assert result.err.splitlines() == [
        f"{file}: warning: readers.door.hold: has no effect: use debounce",
        f"{file}: ok",
    ]
