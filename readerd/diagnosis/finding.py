"""One thing that a check found."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["ok", "warning", "fault"]


@dataclass(frozen=True)
class Finding:
    level: Level
    text: str
    advice: str = ""
    commands: tuple[str, ...] = ()
    """Shell commands that carry out the advice."""

    @property
    def remedy(self) -> str:
        """The advice and its commands, on one line."""
        return ": ".join(filter(None, [self.advice, " && ".join(self.commands)]))
