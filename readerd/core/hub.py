"""The former place of `readerd.start`."""

from readerd.embedded import start

__all__ = ["start"]
