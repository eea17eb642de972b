import pytest

from readerd.config.load import load_config
from readerd.errors import ConfigError
from tests.support.osdp import KEY


@pytest.fixture
def load(tmp_path):
    def load(*readers):
        lines = (f"  r{n}: {{driver: osdp, port: /dev/x, {r}}}\n" for n, r in enumerate(readers))
        (tmp_path / "c.yaml").write_text("readers:\n" + "".join(lines))
        return load_config(tmp_path / "c.yaml", strict=True).readers["r0"]

    (tmp_path / "door.key").write_text(f"{KEY.lower()}\r\n")
    (tmp_path / "off.key").write_text("off")
    return load


def test_a_key_comes_from_anywhere_and_is_never_shown(load, monkeypatch):
    monkeypatch.setenv("DOOR_KEY", bytes.fromhex(KEY).hex(":"))
    for source in (KEY, "{file: door.key}", "{env: DOOR_KEY}"):
        settings = load(f"secure_key: {source}")
        assert settings.secure_key.get_secret_value() == bytes.fromhex(KEY)
        assert settings.model_dump(mode="json")["secure_key"] == "**********"
        assert "SecretBytes(b'**********')" in repr(settings)
    assert load("secure_key: OFF").secure_key == "off"
    assert not load("secure_key: off").reports_departures()


@pytest.mark.parametrize(
    ("readers", "cause"),
    [
        (["address: 1"], "secure_key: is required"),
        (["secure_key: null"], "secure_key: "),
        (["secure_key: ''"], "secure_key: has no value"),
        (["secure_key: on"], "32 hex digits, or off"),
        ([f"secure_key: {KEY[:-2]}"], "32 hex digits, or off"),
        ([f"secure_key: {KEY[:-1]}x"], "32 hex digits, or off"),
        (["secure_key: {file: off.key}"], "32 hex digits, or off"),
        (["secure_key: {file: none.key}"], "cannot read the secret file"),
        (["secure_key: off, address: 127"], "address: "),
        (["secure_key: off, listen_only: yes"], "speaks only when"),
        (["secure_key: off, confirmations: 2"], "only once"),
        (["secure_key: off, read: ndef"], "no access to the card"),
        (["secure_key: off"] * 2, "both have the address 0"),
        (["secure_key: off", "secure_key: off, address: 1, baud: 19200"], "9600 and 19200"),
    ],
)
def test_errors_name_the_cause(load, readers, cause):
    with pytest.raises(ConfigError, match=cause) as caught:
        load(*readers)
    assert KEY[:8] not in str(caught.value)


def test_only_a_key_needs_the_extra(load, monkeypatch):
    monkeypatch.setattr("readerd.extras.find_spec", lambda name: None)
    assert load("secure_key: off")
    with pytest.raises(ConfigError, match=r"secure_key: .*'readerd\[crypto\]'"):
        load(f"secure_key: {KEY}")
