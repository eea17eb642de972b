import os
import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from readerd import ConfigError, extras
from readerd.config import yaml_parser
from readerd.config.load import load_config
from readerd.drivers.registry import family_names

DOOR = "readers: {door: {driver: schlegel, port: /dev/ttyUSB0}}\n"


@pytest.fixture(params=["libyaml", "pure Python"])
def either_parser(request, monkeypatch):
    if request.param != "libyaml":
        monkeypatch.setattr(yaml_parser, "_LOADER", yaml.BaseLoader)


def test_all_errors_come_in_one_go_with_their_lines(errors_in, tmp_path):
    (tmp_path / "etc/link").symlink_to("tty")
    assert errors_in("""
        node: my node
        readers:
          door:
            driver: schlegel
            port: tty
            hodl: 1s
            interval: 1s
            led_time: 2h
          gate:
            driver: schlegel
            port: link
            hold: 500
            technologies: [iso9]
            listen_only:
          gate: {}
          hall: {driver: schlegle, port: b}
          front door:
            driver: schlegel
        keys:
          staff: A0A1A2
          guest: {file: guest.key}
        journal: {kep: 1d}
        socket:
    """) == [
        "1: node: a name is 1 to 64 letters, digits, '_' and '-'",
        "6: readers.door.hodl: unknown; did you mean 'hold'?",
        "7: readers.door.interval: the reader scans at least every 255ms",
        "8: readers.door.led_time: should be less than or equal to 255s",
        "11: readers.gate.port: is also the port of 'door': this family takes one reader to a port",
        "12: readers.gate.hold: a duration needs a unit, such as 500ms or 500s",
        "13: readers.gate.technologies.0: should be 'iso14443a', 'iso15693' or 'iso14443b'",
        "14: readers.gate.listen_only: has no value",
        "15: readers.gate: is given twice, first on line 9",
        "16: readers.hall.driver: no driver 'schlegle' is installed; did you mean 'schlegel'?",
        "17: readers.front...: a name is 1 to 64 letters, digits, '_' and '-'",
        "17: readers.front....port: is required",
        "20: keys.staff: cards take keys of 4, 6 or 16 bytes; this one has 3",
        f"21: keys.guest: cannot read the secret file {tmp_path}/etc/guest.key: "
        "No such file or directory",
        "22: journal.kep: unknown; did you mean 'keep'?",
        "23: socket: has no value",
    ]


def test_clashes_on_a_bus(errors_in):
    assert errors_in("""
        readers:
          a: {driver: parsec, port: "tcp://converter.example:1", address: 1}
          b: {driver: parsec, port: "socket://Converter.example:1", address: 0x01}
          c: {driver: schlegel, port: "tcp://converter.example:1"}
          d: {driver: parsec, port: "tcp://converter.example:1", adress: 2}
          e: {driver: parsec, port: "tcp://converter.example:1", address: 3}
    """) == [
        "3: readers.b.port: is also the port of 'a': both have the address 1",
        "4: readers.c.port: is also the port of 'a': "
        "readers of different families cannot share a port",
        "5: readers.d.adress: unknown; did you mean 'address'?",
    ]


def test_a_merged_error_points_to_its_anchor(errors_in):
    (line,) = errors_in("""
        x-common: &common
          driver: schlegel
          baud: 12
        readers:
          door: {<<: *common, port: a}
    """)
    assert line.startswith("3: readers.door.baud: should be 9600")


def test_tabs_are_reported_along_with_the_rest(errors_in, either_parser):
    text = "readers:\n  door:\n\tdriver: schlegel\n    port: a\n\thold: 5\n"
    assert errors_in(text) == [
        "3: indented with a tab; YAML takes only spaces",
        "5: readers.door.hold: a duration needs a unit, such as 5ms or 5s",
        "5: indented with a tab; YAML takes only spaces",
    ]


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("# nothing\n", "1: the file is empty"),
        (f"# ü\n```yaml\n{DOOR}```\n", "2: remove this ```"),
        ("- a\n", "1: expected settings"),
        ("node: a\n", "1: readers: is required"),
        ("node: a\nreaders:\n", "2: readers: is required"),
        ("readers:\n- driver: schlegel\n", "1: readers: expected a name for each reader"),
        ("readers:\n  door:\n", "2: readers.door: needs a driver and a port"),
        ("readers:\n  door: {port: a}\n", "2: readers.door.driver: is required: balluff, "),
        (DOOR + "Node: a\nnode: b\n", "3: node: is given twice"),
        (DOOR + "---\nnode: a\n", "3: a second document"),
        (DOOR + "journal: {<<: a}\n", "2: journal: '<<' takes a mapping"),
        (DOOR + "[a]: b\n", "2: a name is text"),
        (DOOR + "node: 'a\n\nhttp:\n", "2: a quotation mark is never closed"),
        (DOOR + "node:a\nhttp:\n", "2: expected 'name: value', with a space"),
        (DOOR + "journal:\n    keep: 1d\n  path: a\n", "4: not valid YAML"),
        (DOOR + "node: a\0\n", "2: holds a control character"),
        (DOOR + "x-a: &a [*a]\n", "2: this alias has no anchor"),
        (DOOR + "node: !!python/object/apply:os.getpid []\n", "2: node: a name is"),
        (b"\xef\xbb\xbf\xff", " this is not text"),
    ],
)
def test_a_file_of_the_wrong_shape(errors_in, either_parser, text, start):
    (line,) = errors_in(text)
    assert line.startswith(start)


@pytest.mark.parametrize(
    "text",
    [
        "keys: {staff: ZQXJ}",
        "keys: {staff:ZQXJ}",
        "keys:\n  staff:ZQXJ",
        "keys:\n  a: 01020304\n  staff:ZQXJ",
        "keys:\n  staff=ZQXJ:",
        "keys:\n  C0FFEEC0FFEE:",
        "keys:\n  C0FFEEC0FFEE: staff",
        "keys:\n  staff: C0FFEE",
        "http: {token: a,ZQXJ}",
        "http:\n  token: *ZQXJ",
        "http:\n  token: !ZQXJ",
        "http:\n  token: !ZQ!XJ",
        "http:\n  token: &ZQ.XJ",
        "http:\n  token: @ZQXJ",
        "http:\n  token: |ZQXJ",
        "http:\n  token: 'ZQXJ",
        'http:\n  token: "\\ZQXJ"',
        "http:\n  token: ZQ: XJ",
        "http:\n  token: [ZQXJ]",
        "http:\n  token: {ZQXJ}",
        "http:\n  tokn: ZQXJ",
        "mqtt: {url: 'http://me:ZQXJ@broker.example'}",
        "mqtt: mqtt://me:ZQXJ@broker.example",
        "mqtt:\n  mqtt://me:ZQXJ@broker.example:",
        "readers: {a: {driver: schlegel, port: 'tcp://me:ZQXJ@converter.example:1'}}",
    ],
)
def test_no_error_shows_a_secret(errors_in, either_parser, text):
    message = "\n".join(errors_in(text if "readers" in text else DOOR + text))
    assert not set("ZQXJ@") & set(message)
    assert "C0FFEE" not in message


@pytest.mark.parametrize(
    ("secret", "cause"),
    [
        ("{file: empty}", "it is empty"),
        ("{file: pipe}", "it is empty"),
        ("{file: .}", "Is a directory"),
        ("{file: $READERD_UNSET/a}", "the environment variable READERD_UNSET is not set"),
        ("{env: READERD_UNSET}", "the environment variable READERD_UNSET is not set"),
        ("{path: a}", "a secret is text, {file: PATH} or {env: NAME}"),
    ],
)
def test_a_secret_that_cannot_be_had(errors_in, tmp_path, secret, cause):
    (tmp_path / "etc/empty").write_text("\n")
    os.mkfifo(tmp_path / "etc/pipe")
    (line,) = errors_in(DOOR + f"keys:\n  staff: {secret}\n")
    assert line.startswith("3: keys.staff: ")
    assert line.endswith(cause)


def test_a_missing_extra_is_named_along_with_the_rest(errors_in, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda module: None)
    text = "readers: {a: {driver: balluff, port: 'modbus://plc.example'}}\nhttp:\nmqtt: {}\n"
    modbus, http, mqtt, url = errors_in(text)
    for line, extra in ((modbus, "modbus"), (http, "http"), (mqtt, "mqtt")):
        assert f"readerd[{extra}]" in line
    assert url == "3: mqtt.url: is required"


def test_a_missing_file(tmp_path):
    with pytest.raises(ConfigError, match=r"none\.yaml: cannot be read: No such file"):
        load_config(tmp_path / "none.yaml")


WORDS = st.sampled_from(
    [
        *("readers", "driver", "port", "keys", "http", "mqtt", "journal", "url", "token", "keep"),
        *("hold", "file", "env", "programs", "mode", "technologies", "address", "pollm", "<<"),
        *("0", "1s", "null", "yes", "a://b", "image://a", "", "\0"),
    ]
)
DRIVERS = st.sampled_from(family_names())
VALUES = st.recursive(
    WORDS, lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=4)
)


@given(st.dictionaries(WORDS, VALUES), st.dictionaries(WORDS, VALUES), DRIVERS, WORDS)
def test_any_document_loads_or_is_refused(load_text, sections, reader, driver, port):
    readers = {"door": {"driver": driver, "port": port} | reader}
    try:
        load_text(yaml.safe_dump({"readers": readers} | sections))
    except ConfigError as error:
        assert re.fullmatch(r"(etc/a\.yaml:[0-9]+: .+\n?)+", str(error))
        assert "is broken" not in str(error)
