import pytest

import readerd
from readerd import extras
from readerd.config.http import HttpSettings
from readerd.config.load import load_config
from tests.support.http import TOKEN


def http(**settings):
    return load_config({"readers": {}, "http": settings}).http


@pytest.mark.parametrize(
    ("listen", "address"),
    [
        ("127.0.0.1:8470", ("127.0.0.1", 8470)),
        (" LocalHost:0 ", ("localhost", 0)),
        ("[0:0::1]:80", ("::1", 80)),
        ("9000", ("127.0.0.1", 9000)),
        (9000, ("127.0.0.1", 9000)),
    ],
)
def test_loopback_needs_no_token(listen, address):
    assert http(listen=listen).address == address


def test_the_default_is_loopback():
    assert http().address == ("127.0.0.1", 8470)


@pytest.mark.parametrize(
    "listen",
    [":8470", "localhost", "::1:80", "a:65536", "http://a:80", "a..b:80", "[1:2]:80", "²", []],
)
def test_a_bad_address_shows_the_right_form(listen):
    with pytest.raises(readerd.ConfigError, match=r"http\.listen: expected HOST:PORT"):
        http(listen=listen)


@pytest.mark.parametrize("host", ["0.0.0.0", "[::]", "192.0.2.7", "0", "127.0.0.1.example"])
def test_anything_but_loopback_needs_a_token(host):
    with pytest.raises(readerd.ConfigError, match="needs a token"):
        http(listen=f"{host}:8470")
    assert http(listen=f"{host}:8470", token=TOKEN).token.get_secret_value() == TOKEN


def test_the_token_comes_from_a_file_and_is_never_shown(tmp_path):
    (tmp_path / "token").write_text(TOKEN + "\n")
    settings = http(token={"file": str(tmp_path / "token")})
    assert settings.token.get_secret_value() == TOKEN
    assert TOKEN not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize("token", [f"{TOKEN} 2", f"{TOKEN}ü", TOKEN * 33])
def test_a_token_that_fits_no_header_is_refused_unseen(token):
    with pytest.raises(readerd.ConfigError, match=r"http\.token: a token is") as refusal:
        http(token=token)
    assert TOKEN not in str(refusal.value)


def test_an_empty_token_is_no_way_around_it(monkeypatch):
    monkeypatch.setenv("TOKEN", "")
    for token in ("", {"env": "TOKEN"}):
        with pytest.raises(readerd.ConfigError, match=r"http\.token: "):
            http(listen="0.0.0.0:8470", token=token)


def test_allowed_hosts_have_one_spelling():
    hosts = ["RFID.Example.", "[2001:DB8::0:1]", "2001:db8::2", "192.0.2.7"]
    assert http(allowed_hosts=hosts).allowed_hosts == (
        "rfid.example",
        "2001:db8::1",
        "2001:db8::2",
        "192.0.2.7",
    )


@pytest.mark.parametrize("host", ["*", "*.example", "rfid.example:443", "https://rfid.example"])
def test_an_allowed_host_is_a_bare_name(host):
    with pytest.raises(readerd.ConfigError, match="without scheme, port or wildcard"):
        http(allowed_hosts=[host])


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda module: module != "prometheus_client")
    with pytest.raises(readerd.ConfigError, match=r"http: .*readerd\[http\]"):
        http()


def test_origins_are_kept_as_browsers_send_them():
    typed = [
        "HTTPS://Kiosk.Example:443/",
        "http://[::1]:80",
        "http://localhost:8080",
        "https://a:80",
    ]
    sent = ("https://kiosk.example", "http://[::1]", "http://localhost:8080", "https://a:80")
    assert HttpSettings(allowed_origins=typed).allowed_origins == sent


@pytest.mark.parametrize(
    "origin", ["*", "null", "kiosk.example", "https://*.example", "https://a/page", "file://a"]
)
def test_only_exact_origins_are_allowed(origin):
    with pytest.raises(ValueError, match="expected a page's origin"):
        HttpSettings(allowed_origins=[origin])


def test_the_read_token_cannot_be_the_command_token():
    with pytest.raises(ValueError, match="must differ from token"):
        HttpSettings(token="0123456789abcdef", command_token="0123456789abcdef")
