"""Publishes events and the readers' state to an MQTT broker."""

from readerd.service.mqtt.connection import check_broker
from readerd.service.mqtt.output import serve

__all__ = ["check_broker", "serve"]
