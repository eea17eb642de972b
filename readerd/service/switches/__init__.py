"""Turns relays on for granted tags, and off again."""

from readerd.service.switches.output import prepare_reload, serve

__all__ = ["prepare_reload", "serve"]
