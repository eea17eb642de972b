"""The names of one node's topics."""

from dataclasses import dataclass

from readerd.events import Event, GapEvent


@dataclass(frozen=True)
class Topics:
    """Builds topic names under `<prefix>/<node>/`."""

    prefix: str
    node: str

    @property
    def status(self) -> str:
        """The topic that says whether the daemon is online."""
        return f"{self.prefix}/{self.node}/status"

    def event(self, event: Event) -> str:
        """Returns the topic that carries `event`."""
        leaf = "gap" if isinstance(event, GapEvent) else f"{event.reader}/event"
        return f"{self.prefix}/{self.node}/{leaf}"

    def scan(self, reader: str) -> str:
        """Returns the topic of a reader's arrivals to act on."""
        return f"{self.prefix}/{self.node}/{reader}/scan"

    def state(self, reader: str) -> str:
        """Returns the topic of a reader's retained state."""
        return f"{self.prefix}/{self.node}/{reader}/state"

    def signal(self, reader: str) -> str:
        """Returns the topic of the command that signals a reader."""
        return f"{self.prefix}/{self.node}/{reader}/signal"

    def switch_state(self, switch: str) -> str:
        """Returns the topic of a switch's retained state."""
        return f"{self.prefix}/{self.node}/switch/{switch}/state"

    def pulse(self, switch: str) -> str:
        """Returns the topic of the command that pulses a switch."""
        return f"{self.prefix}/{self.node}/switch/{switch}/pulse"
