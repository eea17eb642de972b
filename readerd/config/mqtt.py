"""The `mqtt` section."""

from readerd.values import Input


class MqttSettings(Input):
    url: str
