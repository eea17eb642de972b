import pytest

from readerd.config.load import load_config
from readerd.errors import ConfigError
from tests.support.mosquitto import Certificates

HEAD = """\
node: hall
tags: staff.csv
mqtt: {url: "mqtt://broker.example"}
readers:
  door: {driver: schlegel, port: a, allow: [staff]}
  open: {driver: schlegel, port: b}
  once: {driver: schlegel, port: c, allow: [staff], mode: entry}
  deaf: {driver: schlegel, port: d, allow: [staff], listen_only: yes}
switches:
"""
PULSE, TOPIC = "reader: door, pulse: 3s", "mqtt: {topic: a}"
URLS = "on_url: 'http://a.example/s3cret1', off_url: 'http://a.example/s3cret0'"


def errors(tmp_path, text):
    (path := tmp_path / "readerd.yaml").write_text(text)
    with pytest.raises(ConfigError) as error:
        load_config(path)
    return str(error.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (f"reader: dor, pulse: 3s, {TOPIC}", ".reader: there is no reader 'dor'; did you mean"),
        (f"reader: open, pulse: 3s, {TOPIC}", ".reader: 'open' has no allow"),
        (f"reader: once, while_present: yes, {TOPIC}", ".while_present: 'once' cannot report"),
        (f"reader: door, {TOPIC}", ": give either pulse"),
        (f"{PULSE}, while_present: yes, {TOPIC}", ": give either pulse"),
        (f"{PULSE}, grace: 1s, {TOPIC}", ".grace: it goes only with while_present"),
        (f"reader: door, pulse: 3, {TOPIC}", ".pulse: a duration needs a unit"),
        (f"reader: door, pulse: 2h, {TOPIC}", ".pulse: should be less than or equal to 1h"),
        (f"reader: door, while_present: on, grace: 2h, {TOPIC}", ".grace: should be less than"),
        (PULSE, ": give exactly one of"),
        (f"{PULSE}, output: 0, {TOPIC}", ": give exactly one of"),
        (f"{PULSE}, output: 0", ".output: a schlegel reader has no relay"),
        ("reader: deaf, pulse: 3s, output: 0", ".output: 'deaf' is listen_only"),
        (f"{PULSE}, mqtt: {{topic: a/+}}", ".mqtt.topic: expected a topic"),
        (f"{PULSE}, mqtt: {{topic: readerd/hall/switch/lock/pulse}}", ".mqtt.topic: topics under"),
        (f"{PULSE}, mqtt: {{topic: a, off_payload: ON}}", ".mqtt.off_payload: it is the same"),
        (f"{PULSE}, modbus: {{port: 'tcp://a:1', coil: 0}}", ".modbus.port: expected modbus://"),
        (f"{PULSE}, modbus: {{port: 'modbus://a'}}", ".modbus.coil: is required"),
        (f"{PULSE}, http: {{{URLS.replace('t0', 't1')}}}", ".http.off_url: the request is the"),
        (f"{PULSE}, http: {{{URLS.replace('http', 'ftp', 1)}}}", ".http.on_url: expected http://"),
        (f"{PULSE}, http: {{{URLS}, on_body: s3cret}}", ".http: on_body and off_body need"),
        (f"{PULSE}, http: {{{URLS}, ca_file: readerd.yaml}}", ".http.ca_file: cannot use"),
    ],
)
def test_each_error_gets_one_line_without_a_secret(tmp_path, settings, message):
    found = errors(tmp_path, f"{HEAD}  lock: {{{settings}}}\n")
    assert f":10: switches.lock{message}" in found
    assert "\n" not in found
    assert "s3cret" not in found


def test_the_path_of_a_ca_file_may_hold_variables(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    ca, relay = Certificates(tmp_path).ca, f"{URLS}, ca_file: $CREDENTIALS_DIRECTORY/ca.pem"
    (path := tmp_path / "readerd.yaml").write_text(f"{HEAD}  lock: {{{PULSE}, http: {{{relay}}}}}")
    assert load_config(path).switches["lock"].http.ca_file == ca


def test_a_topic_needs_a_broker(tmp_path):
    text = HEAD.replace("mqtt:", "x-mqtt:") + f"  lock: {{{PULSE}, {TOPIC}}}\n"
    assert "switches.lock.mqtt: needs a broker" in errors(tmp_path, text)


@pytest.mark.parametrize(
    "relay", [TOPIC, f"http: {{{URLS}}}", "modbus: {port: 'modbus://a', coil: 1}"]
)
def test_two_switches_cannot_share_a_relay(tmp_path, relay):
    text = f"{HEAD}  a: {{{PULSE}, {relay}}}\n  b: {{{PULSE}, {relay}}}\n"
    assert "switches.b: has the same relay as 'a'" in errors(tmp_path, text)
