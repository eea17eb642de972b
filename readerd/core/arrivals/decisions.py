"""Adds a tag's name to its events, and the decision on access to its arrival."""

from collections.abc import Collection
from typing import Any

from readerd.core.arrivals.tag_list import TagList
from readerd.events import TagEvent


class Decisions:
    """Names and decides for one reader."""

    def __init__(self, tags: TagList, allow: Collection[str] | None) -> None:
        self._tags = tags
        self._allow = allow
        # A tag keeps the name of its arrival, even if the list changes while it rests.
        self._names: dict[str, str] = {}

    def apply(self, event: TagEvent) -> TagEvent:
        """Returns the event with its `name`, `access` and `denial`."""
        fields: dict[str, Any]
        if event.kind == "arrived":
            fields = self._decide(event)
        elif event.kind == "present":
            fields = {"name": self._names.get(event.uid)}
        else:
            fields = {"name": self._names.pop(event.uid, None)}
        return event.model_copy(update=fields) if any(fields.values()) else event

    def _decide(self, arrival: TagEvent) -> dict[str, Any]:
        decision = self._tags.decide(arrival.uid, arrival.uid_kind, self._allow)
        if decision.name:
            self._names[arrival.uid] = decision.name
        if arrival.verified is False:
            decision = decision._replace(access=decision.access and "denied", denial="unverified")
        return decision._asdict()
