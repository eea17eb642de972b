"""The payloads of the `state` topics of readers and switches."""

import json
from typing import Any

from readerd.api.status import ReaderStatus
from readerd.core.engine import Engine
from readerd.errors import UsageError
from readerd.events import TagEvent
from readerd.service.switches.switch import Switch

_ARRIVAL_FIELDS = {"time", "uid", "name", "access", "denial"}


class States:
    """Builds each state. A reader's has only those fields that its settings give a meaning."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._last_arrivals: dict[str, TagEvent] = {}
        self._switches: dict[str, Switch] = {}

    def follow(self, event: TagEvent) -> None:
        """Notes each reader's last arrival."""
        if event.kind == "arrived":
            self._last_arrivals[event.reader] = event

    def of_reader(self, reader: ReaderStatus) -> str:
        """Returns a reader's state, as JSON."""
        driver = self._engine.supervisor(reader.name).driver
        tags = [tag.uid for tag in reader.tags]
        state: dict[str, Any] = {"online": reader.state == "online", "tags": tags}
        if driver.settings.label:
            state["label"] = driver.settings.label
        if driver.has_tamper_switch:
            state["tampered"] = reader.tampered
        if self._engine.config.tags:
            last = self._last_arrivals.get(reader.name)
            state["last_arrival"] = last and last.model_dump(mode="json", include=_ARRIVAL_FIELDS)
        return json.dumps(state)

    def of_switch(self, name: str) -> str:
        """Returns a switch's state, as JSON."""
        if name not in self._switches:
            # Keep it: at shutdown it leaves the outputs before its last state is published.
            try:
                self._switches[name] = self._engine.outputs.find("switch", name)
            except UsageError:
                return json.dumps({"on": None, "failure": None})
        switch = self._switches[name]
        return json.dumps({"on": switch.is_on, "failure": switch.status().reason})
