"""Gives each new event its time and a unique id, by which a subscriber can spot a duplicate."""

import secrets
from itertools import count
from typing import Any

from readerd.core.journal.backlog import Backlog
from readerd.core.journal.clock import Machine
from readerd.events import GapEvent, GapKind


class Stamper:
    """Fills in the fields that all events share, and makes gap events."""

    def __init__(self, node: str, machine: Machine, backlog: Backlog) -> None:
        self._node, self._machine, self._backlog = node, machine, backlog
        self._ids = map(f"{secrets.token_hex(8)}-{{}}".format, count(1))

    def stamp(self) -> dict[str, Any]:
        """Returns the fields that every new event starts with."""
        name, now = self._backlog.extent.name, self._machine.wall()
        return {"id": next(self._ids), "journal": name, "time": now, "node": self._node}

    def gap(self, kind: GapKind, **known: Any) -> GapEvent:
        """Returns a gap event with the fields that are known."""
        return GapEvent(**self.stamp(), **known, kind=kind)

    def pruned(self, first: int, last: int) -> GapEvent:
        """Returns the gap event for a range of pruned sequence numbers."""
        return self.gap("pruned", first=first, last=last, count=last - first + 1)
