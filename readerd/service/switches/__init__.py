"""Turns relays on for granted tags, and off again."""

from readerd.service.switches.output import prepare_reload, serve
from readerd.service.switches.switch import STOP_TIMEOUT_WHILE_ON

__all__ = ["STOP_TIMEOUT_WHILE_ON", "prepare_reload", "serve"]
