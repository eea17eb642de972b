"""The names of one node's topics."""

from dataclasses import dataclass

from readerd.events import Event, GapEvent


@dataclass(frozen=True)
class Topics:
    prefix: str
    node: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/{self.node}/status"

    def event(self, event: Event) -> str:
        leaf = "gap" if isinstance(event, GapEvent) else f"{event.reader}/event"
        return f"{self.prefix}/{self.node}/{leaf}"

    def scan(self, reader: str) -> str:
        return f"{self.prefix}/{self.node}/{reader}/scan"

    def state(self, reader: str) -> str:
        return f"{self.prefix}/{self.node}/{reader}/state"
