"""The discovery messages that make a reader a device in Home Assistant."""

import json
import re
from importlib.metadata import version
from typing import Any

from readerd.api.status import ReaderStatus
from readerd.config.mqtt import MqttSettings
from readerd.service.mqtt.topics import Topics

# The sensors become unavailable after this many seconds without a `state`. The last will is not
# enough: a broker that was killed cannot send it, and restores the retained `online` instead.
EXPIRE_AFTER = 180

_ORIGIN = {"name": "readerd", "sw_version": version("readerd")}

# For each entity: its component, the suffix of its ids, and its own settings.
_ENTITIES: list[tuple[str, str, dict[str, Any]]] = [
    (
        "binary_sensor",
        "connectivity",
        {
            "name": "Connectivity",
            "device_class": "connectivity",
            "entity_category": "diagnostic",
            "value_template": "{{ 'ON' if value_json.online else 'OFF' }}",
        },
    ),
    (
        "binary_sensor",
        "presence",
        {
            "name": "Presence",
            "device_class": "occupancy",
            "value_template": "{{ 'ON' if value_json.tags else 'OFF' }}",
        },
    ),
    (
        "sensor",
        "tag",
        {
            "name": "Tag",
            "icon": "mdi:nfc-variant",
            # A state has at most 255 characters, and "None" stands for unknown.
            "value_template": "{{ value_json.tags[-1][:255] if value_json.tags else 'None' }}",
            "json_attributes_template": "{{ {'tags': value_json.tags} | tojson }}",
        },
    ),
]


def discovery(mqtt: MqttSettings, topics: Topics, reader: ReaderStatus) -> dict[str, str]:
    """Returns the discovery payloads of one reader, by topic."""
    prefix, device_id = mqtt.discovery_prefix, _device_id(topics.node, reader.name)
    device = {
        "identifiers": [device_id],
        "name": f"{topics.node} {reader.name}",
        "model": reader.model,
        "sw_version": reader.firmware,
    }
    common = {"device": {key: value for key, value in device.items() if value}, "origin": _ORIGIN}
    state = topics.state(reader.name)
    daemon_up = {"topic": topics.status}
    reader_up = {
        "topic": state,
        "value_template": "{{ 'online' if value_json.online else 'offline' }}",
    }
    configs: dict[tuple[str, str], dict[str, Any]] = {
        ("tag", "scanner"): {
            "topic": topics.scan(reader.name),
            "value_template": _scan_template(mqtt.home_assistant_max_age),
        }
    }
    for component, name, settings in _ENTITIES:
        configs[component, name] = settings | {
            "unique_id": f"{device_id}:{name}",
            "state_topic": state,
            "expire_after": EXPIRE_AFTER,
            # A reader that is down cannot say that no tag is there.
            "availability": [daemon_up] if name == "connectivity" else [daemon_up, reader_up],
            "availability_mode": "all",
        }
    configs["sensor", "tag"]["json_attributes_topic"] = state
    return {
        f"{prefix}/{component}/readerd_{topics.node}/{reader.name}_{name}/config": json.dumps(
            config | common
        )
        for (component, name), config in configs.items()
    }


def placeholder(prefix: str, topic: str) -> str | None:
    """Returns a minimal discovery payload for `topic`, or None if it is no discovery topic.

    Home Assistant removes only what it has discovered since it started. Sending this before the
    empty payload removes an entity from an earlier run too.
    """
    match = re.fullmatch(rf"{re.escape(prefix)}/(\w+)/readerd_([^/]+)/([^/]+)_(\w+)/config", topic)
    if not match:
        return None
    component, node, reader, name = match.groups()
    device_id, unused = _device_id(node, reader), f"{topic}/unused"
    entity = {"state_topic": unused, "unique_id": f"{device_id}:{name}"}
    config = {"topic": unused} if component == "tag" else entity
    return json.dumps({**config, "device": {"identifiers": [device_id]}})


def _device_id(node: str, reader: str) -> str:
    # No name has a colon, so no two pairs of node and reader give the same id.
    return f"readerd:{node}:{reader}"


def _scan_template(max_age: float | None) -> str:
    """Home Assistant ignores a scan for which the template returns nothing."""
    if max_age is None:
        return "{{ value_json.uid }}"
    # With `abs`, a clock that is ahead drops every scan instead of letting old ones pass.
    age = "(as_timestamp(now()) - as_timestamp(value_json.time)) | abs"
    return f"{{{{ value_json.uid if {age} + (value_json.delay or 0) <= {max_age:g} else '' }}}}"
