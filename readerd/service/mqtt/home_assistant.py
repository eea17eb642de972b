"""The discovery messages that make a reader a device in Home Assistant."""

import json
from importlib.metadata import version
from typing import Any

from readerd.api.status import ReaderStatus
from readerd.service.mqtt.topics import Topics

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


def discovery(prefix: str, topics: Topics, reader: ReaderStatus) -> dict[str, str]:
    """Returns the discovery payloads of one reader, by topic."""
    # No name has a colon, so no two pairs of node and reader give the same id.
    device_id = f"readerd:{topics.node}:{reader.name}"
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
            "value_template": "{{ value_json.uid }}",
        }
    }
    for component, name, settings in _ENTITIES:
        configs[component, name] = settings | {
            "unique_id": f"{device_id}:{name}",
            "state_topic": state,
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
