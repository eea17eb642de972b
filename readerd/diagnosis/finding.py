"""The results of checks."""

from dataclasses import dataclass
from typing import Literal

Level = Literal["ok", "warning", "fault"]


@dataclass(frozen=True)
class Finding:
    """One result of a check, with advice if something is wrong."""

    level: Level
    text: str
    advice: str = ""
    commands: tuple[str, ...] = ()
    """Shell commands that carry out the advice."""

    @property
    def remedy(self) -> str:
        """The advice and its commands, on one line."""
        return ": ".join(filter(None, [self.advice, " && ".join(self.commands)]))


Report = list[tuple[str, Finding]]
"""Findings, each with its subject: a reader, a port, "journal" and so on."""
