"""The discovery messages that make readers and switches devices in Home Assistant."""

import json
import re
import socket
from importlib.metadata import version
from typing import Any, get_args
from urllib.parse import urlsplit

from readerd.api.status import ReaderStatus
from readerd.config.http import join_authority
from readerd.config.mqtt import MqttSettings
from readerd.core.engine import Engine
from readerd.events import Signal
from readerd.service.mqtt.topics import Topics

# The sensors become unavailable after this many seconds without a `state`. The last will is not
# enough: a broker that was killed cannot send it, and restores the retained `online` instead.
EXPIRE_AFTER = 180

_ORIGIN = {"name": "readerd", "sw_version": version("readerd")}

# Discovery payloads, by component and by the suffix of their ids. A suffix has no underscore.
_Configs = dict[tuple[str, str], dict[str, Any]]

# In the templates: a state has at most 255 characters, and "None" stands for unknown.
_READER_SENSORS: _Configs = {
    ("binary_sensor", "connectivity"): {
        "name": "Connectivity",
        "device_class": "connectivity",
        "entity_category": "diagnostic",
        "value_template": "{{ 'ON' if value_json.online else 'OFF' }}",
    },
    ("binary_sensor", "presence"): {
        "name": "Presence",
        "device_class": "occupancy",
        "value_template": "{{ 'ON' if value_json.tags else 'OFF' }}",
    },
    ("sensor", "tag"): {
        "name": "Tag",
        "icon": "mdi:nfc-variant",
        "value_template": "{{ value_json.tags[-1][:255] if value_json.tags else 'None' }}",
        "json_attributes_template": "{{ {'tags': value_json.tags} | tojson }}",
    },
    ("sensor", "name"): {
        "name": "Last user",
        "icon": "mdi:badge-account",
        "value_template": "{{ ((value_json.last_arrival or {}).get('name') or 'None')[:255] }}",
    },
    ("sensor", "access"): {
        "name": "Last access",
        "icon": "mdi:shield-key",
        "value_template": "{{ (value_json.last_arrival or {}).get('access') or 'None' }}",
        "json_attributes_template": "{{ (value_json.last_arrival or {}) | tojson }}",
    },
    ("binary_sensor", "tamper"): {
        "name": "Tamper",
        "device_class": "tamper",
        "value_template": "{{ 'ON' if value_json.tampered else 'OFF' }}",
    },
}
_SWITCH_SENSORS: _Configs = {
    ("binary_sensor", "relay"): {
        "name": "Relay",
        "icon": "mdi:electric-switch",
        "value_template": "{{ 'None' if value_json.on is none else "
        "'ON' if value_json.on else 'OFF' }}",
    },
    ("binary_sensor", "problem"): {
        "name": "Problem",
        "device_class": "problem",
        "entity_category": "diagnostic",
        "value_template": "{{ 'ON' if value_json.failure else 'OFF' }}",
        "json_attributes_template": "{{ {'failure': value_json.failure} | tojson }}",
    },
}
_SWITCH_SUFFIXES = {"pulse", *(suffix for _, suffix in _SWITCH_SENSORS)}


class Discovery:
    """Builds the discovery payloads of one node's devices, by topic."""

    def __init__(self, engine: Engine, settings: MqttSettings, topics: Topics) -> None:
        self._engine = engine
        self._settings = settings
        self._topics = topics
        self._daemon_up = {"topic": topics.status}
        self._url: str | None = None

    def of_reader(self, reader: ReaderStatus) -> dict[str, str]:
        """Returns a reader's scanner, and the sensors and buttons that apply to it."""
        name, topics = reader.name, self._topics
        driver = self._engine.supervisor(name).driver
        applies = {
            "name": self._engine.config.tags is not None,
            "access": driver.settings.allow is not None,
            "tamper": driver.has_tamper_switch,
        }
        sensors = {key: one for key, one in _READER_SENSORS.items() if applies.get(key[1], True)}
        configs = _reading(topics.state(name), sensors)
        can_signal = self._engine.can_signal(name)
        for meaning in get_args(Signal) if self._settings.commands and can_signal else ():
            configs["button", meaning] = _button(f"Signal {meaning}", topics.signal(name), meaning)
        reader_up = {
            "topic": topics.state(name),
            "value_template": "{{ 'online' if value_json.online else 'offline' }}",
        }
        for (_, suffix), config in configs.items():
            # An offline reader makes these unavailable. Tamper stays: it may be why it is offline.
            if suffix not in ("connectivity", "tamper"):
                config["availability"] = [self._daemon_up, reader_up]
        scanner = {"topic": topics.scan(name), "value_template": _scan_template(self._settings)}
        device = {
            "name": driver.settings.label or f"{topics.node} {name}",
            # A driver for a standard, such as OSDP, does not know who made the reader.
            "manufacturer": driver.manufacturer or f"Generic ({reader.driver})",
            "model": reader.model,
            "sw_version": reader.firmware,
        }
        return self._payloads(name, device, {("tag", "scanner"): scanner} | configs)

    def of_switch(self, name: str) -> dict[str, str]:
        """Returns a switch's sensors, and its button if it may be pulsed."""
        topics = self._topics
        configs = _reading(topics.switch_state(name), _SWITCH_SENSORS)
        if self._settings.commands and self._engine.config.switches[name].pulse is not None:
            configs["button", "pulse"] = _button("Pulse", topics.pulse(name), "PRESS")
        device = {"name": f"{topics.node} {name}", "manufacturer": "readerd", "model": "Switch"}
        return self._payloads(name, device, configs)

    def _payloads(self, owner: str, device: dict[str, Any], configs: _Configs) -> dict[str, str]:
        prefix, node = self._settings.discovery_prefix, self._topics.node
        # Keep the URL: at shutdown, the HTTP server is gone before the last states are published.
        self._url = self._url or self._dashboard_url()
        device = device | {"configuration_url": self._url}
        device = {key: value for key, value in device.items() if value}
        payloads = {}
        for (component, suffix), config in configs.items():
            device_id = _device_id(node, owner, suffix)
            entity = {
                "unique_id": f"{device_id}:{suffix}",
                "availability": [self._daemon_up],
                "availability_mode": "all",
            }
            common = {"device": {"identifiers": [device_id], **device}, "origin": _ORIGIN}
            topic = f"{prefix}/{component}/readerd_{node}/{owner}_{suffix}/config"
            payloads[topic] = json.dumps(({} if component == "tag" else entity) | config | common)
        return payloads

    def _dashboard_url(self) -> str | None:
        settings = self._engine.config.http
        if not settings or not (server := self._engine.outputs.status("http")):
            return None
        host, _ = settings.address
        if host in ("0.0.0.0", "::"):
            host = socket.gethostname().lower()
        return f"http://{join_authority(host, urlsplit(server.address or '').port or 80)}/"


def placeholder(prefix: str, topic: str) -> str | None:
    """Returns a minimal discovery payload for `topic`, or None if it is no discovery topic.

    Home Assistant removes only what it has discovered since it started. Sending this before the
    empty payload removes an entity from an earlier run too.
    """
    match = re.fullmatch(rf"{re.escape(prefix)}/(\w+)/readerd_([^/]+)/([^/]+)_(\w+)/config", topic)
    if not match:
        return None
    component, node, owner, suffix = match.groups()
    device_id, unused = _device_id(node, owner, suffix), f"{topic}/unused"
    required = "command_topic" if component == "button" else "state_topic"
    entity = {required: unused, "unique_id": f"{device_id}:{suffix}"}
    config = {"topic": unused} if component == "tag" else entity
    return json.dumps({**config, "device": {"identifiers": [device_id]}})


def _device_id(node: str, owner: str, suffix: str) -> str:
    # No name has a colon, so no two devices get the same id.
    return f"readerd:{node}:{'switch:' if suffix in _SWITCH_SUFFIXES else ''}{owner}"


def _reading(state_topic: str, sensors: _Configs) -> _Configs:
    """Returns copies of the sensors that read this topic."""
    configs = {
        key: sensor | {"state_topic": state_topic, "expire_after": EXPIRE_AFTER}
        for key, sensor in sensors.items()
    }
    for config in configs.values():
        if "json_attributes_template" in config:
            config["json_attributes_topic"] = state_topic
    return configs


def _button(name: str, topic: str, payload: str) -> dict[str, Any]:
    # By default a button publishes with QoS 0 and without retain, so no press waits anywhere.
    return {"name": name, "command_topic": topic, "payload_press": payload}


def _scan_template(settings: MqttSettings) -> str:
    """Home Assistant ignores a scan for which the template returns nothing."""
    tag = "value_json.tag_id" if settings.home_assistant_tag_id == "ndef" else "value_json.uid"
    if (max_age := settings.home_assistant_max_age) is None:
        return f"{{{{ {tag} }}}}"
    # With `abs`, a clock that is ahead drops every scan instead of letting old ones pass.
    age = "(as_timestamp(now()) - as_timestamp(value_json.time)) | abs"
    return f"{{{{ {tag} if {age} + (value_json.delay or 0) <= {max_age:g} else '' }}}}"
