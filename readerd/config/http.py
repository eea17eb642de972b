"""The `http` section."""

from readerd.values import Input


class HttpSettings(Input):
    listen: str = "127.0.0.1:8470"
