"""The result of judging a record."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Verdict:
    """The findings, and counts that show how much was checked."""

    start: float
    findings: list[tuple[str, str]] = field(default_factory=list)
    """Each is a kind and its details."""
    counts: Counter = field(default_factory=Counter)

    def find(self, kind, time, text):
        self.findings.append(
            (kind, text if time is None else f"at {time - self.start:.2f} s, {text}")
        )


def describe(event):
    parts = (event.get(key) for key in ("reader", "kind", "uid", "reason"))
    delay = f", delay {event['delay']}" if event.get("delay") else ""
    return f"{' '.join(filter(None, parts))}{delay} (seq {event['seq']}, id {event['id']})"
