import re
from pathlib import Path

import pytest
import yaml

from readerd import ConfigError
from readerd.config.load import load_config

READERS = {"door": {"driver": "schlegel", "port": "/dev/ttyUSB0"}}


def load(**mqtt):
    return load_config({"readers": READERS, "mqtt": mqtt}).mqtt


@pytest.mark.parametrize(
    ("url", "shown", "login"),
    [
        ("mqtt://broker.example", "mqtt://broker.example:1883", (None, None)),
        ("MQTTS://broker.example/", "mqtts://broker.example:8883", (None, None)),
        ("mqtt://me@[::1]:1884", "mqtt://[::1]:1884", ("me", None)),
        ("mqtt://me:hunter%402@broker", "mqtt://broker:1883", ("me", "hunter@2")),
        ("mqtt://me:hunter/#?:@2@broker", "mqtt://broker:1883", ("me", "hunter/#?:@2")),
    ],
)
def test_a_url_never_shows_its_login(url, shown, login):
    settings = load(url=url)
    assert (settings.model_dump(mode="json")["url"], settings.login()) == (shown, login)
    assert "hunter" not in f"{settings!r} {settings.url} {settings.model_dump()}"


def test_a_new_password_in_the_url_is_a_change():
    assert load(url="mqtt://me:one@broker") != load(url="mqtt://me:two@broker")


def test_url_and_password_may_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("BROKER", "mqtt://me@broker")
    monkeypatch.setenv("SECRET", "hunter2")
    assert load(url={"env": "BROKER"}, password={"env": "SECRET"}).login() == ("me", "hunter2")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"url": "http://me:hunter2@broker"}, "mqtt.url: expected mqtt://HOST"),
        ({"url": "mqtt://me:hunter2"}, "mqtt.url: expected mqtt://HOST"),
        ({"url": "mqtt://me:hunter2@broker:70000"}, "mqtt.url: expected"),
        ({"url": "mqtt://me:hunter2@broker/topic"}, "mqtt.url: expected"),
        ({"url": "mqtt://me:hunter2@broker", "password": "hunter2"}, "not both"),
        ({"password": "hunter2"}, "a password needs a username"),
        ({"prefix": "plant/#"}, "mqtt.prefix: expected topic levels"),
        ({"prefix": "$SYS"}, "mqtt.prefix: expected topic levels"),
        ({"prefix": "a\0b"}, "mqtt.prefix: should be 1 to 256 printable"),
        ({"prefix": "a" * 257}, "mqtt.prefix: should be 1 to 256 printable"),
        ({"ca_file": __file__}, "starts with mqtts://"),
        ({"url": "mqtts://broker", "ca_file": "/absent.pem"}, "ca_file /absent.pem: No such file"),
        ({"url": "mqtts://broker", "cert_file": __file__}, "cert_file .*expected a PEM"),
        ({"url": "mqtts://broker", "key_file": __file__}, "key_file needs cert_file"),
    ],
)
def test_mistakes_are_named_and_show_no_password(values, message):
    with pytest.raises(ConfigError, match=message) as caught:
        load(**{"url": "mqtt://broker"} | values)
    assert "hunter2" not in str(caught.value)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("readerd.extras.find_spec", lambda name: None)
    with pytest.raises(ConfigError, match=r"readerd\[mqtt\]"):
        load(url="mqtt://broker")


@pytest.mark.parametrize("page", ["journal", "mqtt", "home-assistant"])
def test_the_settings_on_these_pages_load(page, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "hunter2")
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text()
    examples = map(yaml.safe_load, re.findall(r"```yaml\n(.*?)```", text, re.DOTALL))
    configs = [load_config({"readers": READERS} | one) for one in examples if isinstance(one, dict)]
    assert configs
    assert all(config.mqtt or config.journal.path for config in configs)
