"""The `switches` section."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from readerd.config.http_request import SecretHeaders, SecretUrl, check_can_send, check_one_login
from readerd.config.paths import PemFile
from readerd.config.secret import Secret
from readerd.drivers.base import Driver
from readerd.drivers.registry import load_family
from readerd.drivers.settings import ReaderSettings
from readerd.drivers.unavailable import UnavailableSettings
from readerd.errors import ConfigError
from readerd.links.image_port import is_modbus, modbus_url
from readerd.values import Duration, Input, suggestion

_RELAYS = ("http", "mqtt", "modbus", "output")


def _check_topic(topic: str) -> str:
    if not topic.isprintable() or topic.startswith("$") or {"+", "#"} & set(topic):
        raise ValueError("expected a topic such as hall/light/set: no '+' or '#', no '$' in front")
    return topic


def _check_modbus_port(port: str) -> str:
    if not is_modbus(port):
        raise ValueError("expected modbus://HOST:PORT")
    return modbus_url(port)


class HttpRelaySettings(Input):
    """A relay that is switched by HTTP requests."""

    on_url: SecretUrl
    """The URL that turns it on. USER:PASSWORD@ in it is sent as Basic authentication."""
    off_url: SecretUrl
    """The URL that turns it off."""
    method: Literal["GET", "POST"] = "GET"
    """The method of both requests."""
    on_body: Secret | None = None
    """With POST: the body that turns it on."""
    off_body: Secret | None = None
    """With POST: the body that turns it off."""
    headers: SecretHeaders = Field(default_factory=dict)
    """More headers for both requests. Each value may be given like a secret."""
    ca_file: PemFile | None = None
    """For https: the certificates to trust, in place of the system's."""

    @model_validator(mode="after")
    def _check_usable(self) -> Self:
        for url in (self.on_url, self.off_url):
            check_one_login(url, self.headers)
        if self.method == "GET" and (self.on_body or self.off_body):
            raise ValueError("on_body and off_body need method: POST")
        if (self.on_url, self.on_body) == (self.off_url, self.off_body):
            raise ValueError("off_url: the request is the same as for on, so it cannot turn off")
        check_can_send(self.ca_file)
        return self


class MqttRelaySettings(Input):
    """A relay that listens to a topic on the broker of the section `mqtt`."""

    topic: Annotated[str, Field(min_length=1, max_length=256), AfterValidator(_check_topic)]
    """The relay's command topic."""
    on_payload: str = Field(default="ON", min_length=1, max_length=4096)
    """The message that turns it on."""
    off_payload: str = Field(default="OFF", min_length=1, max_length=4096)
    """The message that turns it off."""

    @model_validator(mode="after")
    def _check_payloads(self) -> Self:
        if self.on_payload == self.off_payload:
            raise ValueError("off_payload: it is the same as for on, so it cannot turn off")
        return self


class ModbusRelaySettings(Input):
    """A coil of a Modbus/TCP device."""

    port: Annotated[str, AfterValidator(_check_modbus_port)]
    """modbus://HOST[:PORT]"""
    unit: int = Field(default=1, ge=0, le=255)
    """The unit id."""
    coil: int = Field(ge=0, le=65535)
    """The coil's address, counted from 0."""


class SwitchSettings(Input):
    """A relay, and when a reader's granted tags turn it on."""

    reader: str
    """The reader whose tags work this switch. It must have `allow`."""
    pulse: Duration | None = Field(default=None, ge=0.1, le=3600)
    """Turn on for this long at each fresh, granted arrival."""
    while_present: bool = False
    """Stay on while a granted tag rests on the reader."""
    grace: Duration = Field(default=0, ge=0, le=3600)
    """With `while_present`: stay on for this long after the tag has left."""
    http: HttpRelaySettings | None = None
    """Switch by HTTP requests."""
    mqtt: MqttRelaySettings | None = None
    """Switch by messages on an MQTT topic."""
    modbus: ModbusRelaySettings | None = None
    """Switch a Modbus coil."""
    output: int | None = Field(default=None, ge=0, le=255)
    """Switch this relay of the reader itself, counted from 0."""

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if (self.pulse is not None) == self.while_present:
            raise ValueError("give either pulse, such as pulse: 3s, or while_present: yes")
        if self.grace and not self.while_present:
            raise ValueError("grace: it goes only with while_present")
        if sum(getattr(self, name) is not None for name in _RELAYS) != 1:
            raise ValueError("give exactly one of http, mqtt, modbus and output")
        return self


def switch_errors(
    switches: Mapping[str, SwitchSettings],
    readers: Mapping[str, ReaderSettings],
    own_topics: str | None,
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yields the place and the cause of each conflict with a reader, the broker or another switch.

    `own_topics` is how the daemon's own topics start, or None if it has no broker.
    """
    owners: dict[object, str] = {}
    for name, switch in switches.items():
        for setting, cause in reader_errors(switch, readers):
            yield ("switches", name, setting), cause
        if switch.mqtt and own_topics is None:
            yield ("switches", name, "mqtt"), "needs a broker: add the section mqtt, with its url"
        elif switch.mqtt and own_topics and switch.mqtt.topic.startswith(own_topics):
            yield ("switches", name, "mqtt", "topic"), f"topics under {own_topics} are readerd's"
        if (owner := owners.setdefault(_relay_of(switch), name)) != name:
            cause = f"has the same relay as {owner!r}, and each would turn the other off"
            yield ("switches", name), cause


def _relay_of(switch: SwitchSettings) -> object:
    if http := switch.http:
        return http.off_url, http.off_body
    if mqtt := switch.mqtt:
        return mqtt.topic, mqtt.off_payload
    return switch.modbus or (switch.reader, switch.output)


def reader_errors(
    switch: SwitchSettings, readers: Mapping[str, ReaderSettings]
) -> Iterator[tuple[str, str]]:
    """Yields the setting and the cause of each conflict between a switch and its reader."""
    name, reader = switch.reader, readers.get(switch.reader)
    if reader is None:
        yield "reader", f"there is no reader {name!r}; {suggestion(name, readers)}"
        return
    if isinstance(reader, UnavailableSettings):  # its settings are unknown, and it reports no tag
        return
    if reader.allow is None:
        yield "reader", f"{name!r} has no allow, so it grants no tag; add allow: [everyone]"
    if switch.while_present and not reader.reports_departures():
        cause = f"{name!r} cannot report that a tag has left; change its mode, or use pulse"
        yield "while_present", cause
    if switch.output is not None and reader.listen_only:
        yield "output", f"{name!r} is listen_only: nothing may be sent to it"
    elif switch.output is not None:
        with suppress(ConfigError):
            if load_family(reader.driver).set_output is Driver.set_output:
                yield "output", f"a {reader.driver} reader has no relay that readerd can switch"
