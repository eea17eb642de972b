import re
from pathlib import Path

import pytest
import yaml

from readerd.config.load import load_config
from readerd.config.webhooks import WebhookSettings
from readerd.errors import ConfigError

READERS = {"door": {"driver": "schlegel", "port": "/dev/ttyUSB0"}}
URL = "https://hr.example/hunter2"


def load(**webhooks):
    return load_config({"readers": READERS, "webhooks": webhooks})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"url": "hr.example/hunter2"}, "url: expected http://"),
        ({"url": URL + "x" * 2048}, "url: a URL has at most 2048"),
        ({"secret": "hunter2"}, "secret: expected whsec_"),
        ({"secret": "whsec_hunter2"}, "secret: expected whsec_"),
        ({"secret": "whsec_" + "hunter2ü" * 4}, "secret: expected whsec_"),
        ({"readers": ["dorr"]}, "readers: there is no reader 'dorr'; did you mean"),
        ({"readers": []}, "readers: should have at least 1"),
        ({"kinds": ["arived"]}, "kinds"),
        ({"max_age": "0s"}, "max_age: should be greater than"),
        ({"verify": "no"}, "verify: unknown"),
        ({"headers": {"Webhook-Id": "hunter2"}}, "headers: readerd sets the header Webhook-Id"),
        ({"headers": {f"X-{n}": "hunter2" for n in range(17)}}, "headers: should have at most 16"),
        ({"url": "http://a:hunter2@b", "headers": {"authorization": "x"}}, "not both"),
        ({"ca_file": "absent.pem"}, "ca_file: cannot use .*absent.pem: No such file"),
        ({"ca_file": __file__}, "ca_file: cannot use .*: expected a PEM certificate"),
        ({"url": "http://hr.example", "ca_file": "ca.pem"}, "ca_file: needs a url"),
    ],
)
def test_errors_are_named_and_show_no_secret(settings, cause):
    with pytest.raises(ConfigError, match=f"^webhooks.hr.*{cause}") as caught:
        load(hr={"url": URL} | settings)
    assert "hunter2" not in str(caught.value)
    assert "\n" not in str(caught.value)


def test_the_number_of_webhooks_is_limited():
    with pytest.raises(ConfigError, match="at most 32"):
        load(**{f"w{number}": {"url": URL} for number in range(33)})


def test_settings_as_people_type_them(monkeypatch):
    monkeypatch.setenv("KEY", "hunter2")
    secret = "whsec_" + "hunter2" * 6 + "0"  # 32 bytes, without the padding
    typed = {"URL": URL, "Kinds": "Arrived, departed", "headers": {"X-Key": {"env": "KEY"}}}
    config = load(hr=typed | {"secret": secret})
    assert config.webhooks["hr"].kinds == ("arrived", "departed")
    assert "hunter2" not in config.model_dump_json() + repr(config)


def test_the_manual_has_every_setting_and_its_examples_load(monkeypatch):
    monkeypatch.setenv("HOOK_SECRET", "whsec_" + "A" * 32)
    page = (Path(__file__).parents[2] / "docs/webhooks.md").read_text()
    assert set(re.findall(r"(?m)^\| `(\w+)` \|", page)) == set(WebhookSettings.model_fields)
    (example,) = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    assert load_config(yaml.safe_load(example)).webhooks
