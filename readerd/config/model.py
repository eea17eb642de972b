"""The whole configuration."""

import re
import socket
from typing import Annotated

from pydantic import BeforeValidator, Field, SecretBytes, SerializeAsAny, ValidationInfo

from readerd.config.http import HttpSettings
from readerd.config.journal import JournalSettings
from readerd.config.mqtt import MqttSettings
from readerd.config.paths import ConfigPath
from readerd.config.secret import read_secret
from readerd.config.switches import SwitchSettings
from readerd.config.tags import TagSettings
from readerd.config.webhooks import MAX_WEBHOOKS, WebhookSettings
from readerd.drivers.settings import ReaderSettings
from readerd.values import Input, parse_hex

NAME_PATTERN = "^[A-Za-z0-9_-]{1,64}$"
# Passwords of low-frequency tags, MIFARE Classic keys, and Ultralight C keys.
_KEY_SIZES = (4, 6, 16)


def check_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise ValueError("a name is 1 to 64 letters, digits, '_' and '-'")
    return name


def _default_node() -> str:
    return re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[:64] or "readerd"


def _read_key(value: object, info: ValidationInfo) -> bytes:
    key = value if isinstance(value, bytes) else parse_hex(read_secret(value, info))
    if len(key) not in _KEY_SIZES:
        raise ValueError(f"cards take keys of 4, 6 or 16 bytes; this one has {len(key)}")
    return key


Name = Annotated[str, BeforeValidator(check_name)]


class Config(Input):
    node: Name = Field(default_factory=_default_node)
    """This daemon's name in events and topics. By default, the host name."""
    readers: dict[Name, SerializeAsAny[ReaderSettings]]
    """The readers, by name."""
    keys: dict[Name, Annotated[SecretBytes, BeforeValidator(_read_key)]] = Field(
        default_factory=dict
    )
    """Card keys and passwords in hex, by name."""
    tags: TagSettings | None = None
    """The tag list: a CSV file with the names and groups of tags."""
    switches: dict[Name, SwitchSettings] = Field(default_factory=dict)
    """The relays that granted tags turn on, by name."""
    socket: ConfigPath | None = None
    """The daemon's Unix socket."""
    socket_group: str | None = None
    """The group that may use the socket. By default, the daemon's own."""
    journal: JournalSettings = Field(default_factory=JournalSettings)
    """Where events are stored, and for how long."""
    http: HttpSettings | None = None
    """The dashboard and the HTTP API. Off unless given."""
    mqtt: MqttSettings | None = None
    """The broker that gets the events. Off unless given."""
    webhooks: dict[Name, WebhookSettings] = Field(default_factory=dict, max_length=MAX_WEBHOOKS)
    """The URLs that get events by POST, by name."""
