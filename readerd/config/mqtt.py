"""The `mqtt` section."""

import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import unquote

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SecretStr,
    ValidationInfo,
    model_validator,
)

from readerd.config.http import join_authority, split_authority
from readerd.config.paths import PemFile
from readerd.config.secret import Secret, read_secret
from readerd.values import Duration, Input

# The login runs to the last "@", so that no part of a password can pass for the host.
_URL = re.compile(r"(mqtts?)://(?:([^:]*)(?::(.*))?@)?([^/@]+)/?", re.IGNORECASE)
_MAX_TEXT = 256


@dataclass(frozen=True)
class BrokerUrl:
    """The broker's address and login. Its text form leaves the login out."""

    tls: bool
    host: str
    port: int
    username: str | None = field(repr=False)
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{join_authority(self.host, self.port)}"


def _read_url(value: object, info: ValidationInfo) -> BrokerUrl:
    if isinstance(value, BrokerUrl):
        return value
    match = _URL.fullmatch(read_secret(value, info).strip())
    try:
        host, port = split_authority(match[4] if match else "")
    except ValueError:
        match = None
    if not match or port == 0:
        raise ValueError("expected mqtt://HOST[:PORT], or mqtts://HOST[:PORT] for TLS")
    tls = match[1].lower() == "mqtts"
    username, password = (unquote(part) if part else None for part in match.group(2, 3))
    return BrokerUrl(tls, host, port or (8883 if tls else 1883), username, password)


def _check_text(text: str) -> str:
    if not (0 < len(text) <= _MAX_TEXT and text.isprintable()):
        raise ValueError(f"should be 1 to {_MAX_TEXT} printable characters")
    return text


def _check_prefix(text: str) -> str:
    prefix = _check_text(text.removesuffix("/"))
    if not re.fullmatch(r"[^/+#$][^/+#]*(/[^/+#]+)*", prefix):
        raise ValueError(
            "expected topic levels such as plant/rfid: none empty, no '+' or '#', no '$' in front"
        )
    return prefix


_Text = Annotated[str, AfterValidator(_check_text)]
_Prefix = Annotated[str, AfterValidator(_check_prefix)]


class MqttSettings(Input):
    """The broker to publish to, and how to log in."""

    url: Annotated[
        BrokerUrl,
        PlainValidator(_read_url, json_schema_input_type=SecretStr),
        PlainSerializer(str, return_type=str),
    ]
    """mqtt://HOST[:PORT], or mqtts:// for TLS."""
    username: _Text | None = None
    """For the broker's login."""
    password: Secret | None = None
    """For the broker's login."""
    client_id: _Text | None = None
    """By default made of the prefix and the node's name, such as readerd-line-3."""
    ca_file: PemFile | None = None
    """The certificates to trust, in place of the system's."""
    cert_file: PemFile | None = None
    """A client certificate."""
    key_file: PemFile | None = None
    """Its key, unless that is in `cert_file` too."""
    prefix: _Prefix = "readerd"
    """The start of every topic."""
    commands: bool = False
    """Let the broker's clients signal readers and pulse switches."""
    home_assistant: bool = False
    """Announce each reader to Home Assistant."""
    discovery_prefix: _Prefix = "homeassistant"
    """Home Assistant's discovery prefix."""
    home_assistant_max_age: Duration | None = Field(default=None, gt=0, le=86400)
    """Home Assistant drops a scan that is older than this. Both clocks must be synchronised."""
    home_assistant_tag_id: Literal["uid", "ndef"] = "uid"
    """With `ndef`, a tag written by Home Assistant's app is scanned under the id in its URL."""

    def ineffective(self) -> dict[str, str]:
        """Returns the settings that have no effect, each with the reason."""
        names = () if self.home_assistant else ("discovery_prefix", "home_assistant_max_age")
        return dict.fromkeys(names, "home_assistant is off")

    def client_id_for(self, node: str) -> str:
        """Returns the client id of this node's daemon."""
        return self.client_id or f"{self.prefix}/{node}".replace("/", "-")

    def login(self) -> tuple[str | None, str | None]:
        """Returns the username and the password, from their settings or from the url."""
        password = self.password.get_secret_value() if self.password else self.url.password
        return self.username or self.url.username, password

    def tls_context(self) -> ssl.SSLContext | None:
        """Reads the PEM files again. Returns None without TLS. Raises ValueError."""
        if not self.url.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise ValueError(_unusable("ca_file", self.ca_file, error)) from None
        # Python 3.13 turns this on, and then refuses certificates made as in mosquitto-tls(7),
        # which lack optional extensions. The chain, the dates and the name are still verified.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if self.cert_file:
            try:
                # Without a password, OpenSSL would ask for one on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                setting = (
                    f"key_file {self.key_file} with cert_file" if self.key_file else "cert_file"
                )
                raise ValueError(_unusable(setting, self.cert_file, error)) from None
        return context

    @model_validator(mode="after")
    def _check_usable(self) -> Self:
        if (self.username and self.url.username) or (self.password and self.url.password):
            raise ValueError("give the login in the url or as username and password, not both")
        username, password = self.login()
        if password and not username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.ca_file or self.cert_file:
            if not self.url.tls:
                raise ValueError("ca_file and cert_file need a url that starts with mqtts://")
            self.tls_context()
        return self


def _unusable(setting: str, path: Path | None, error: OSError) -> str:
    expected = "a PEM certificate" + ("" if setting == "ca_file" else " and its unencrypted key")
    cause = f"expected {expected}" if isinstance(error, ssl.SSLError) else error.strerror
    return f"cannot use {setting} {path}: {cause}"
