"""What the oracle found, and how much it had to go by."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Verdict:
    start: float
    findings: list[tuple[str, str]] = field(default_factory=list)
    """Each is a kind and its particulars."""
    counts: Counter = field(default_factory=Counter)

    def find(self, kind, time, words):
        self.findings.append(
            (kind, words if time is None else f"at {time - self.start:.2f} s, {words}")
        )


def name_of(event):
    parts = (event.get(key) for key in ("reader", "kind", "uid", "reason"))
    return f"{' '.join(filter(None, parts))} (seq {event['seq']}, id {event['id']})"
