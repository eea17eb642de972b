"""Turns relays on for granted tags, and off again."""

from readerd.service.switches.output import serve

__all__ = ["serve"]
