"""Publishes events and the readers' state to an MQTT broker, and takes commands from it."""

from readerd.service.mqtt.check import check_broker
from readerd.service.mqtt.output import serve

__all__ = ["check_broker", "serve"]
