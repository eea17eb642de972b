"""A family's status codes: what each means, and whose fault it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from readerd.errors import ReaderdError, ReaderError


@dataclass(frozen=True, kw_only=True)
class StatusTable:
    statuses: Mapping[int, tuple[type[ReaderdError], str]]
    common: Sequence[int]
    """Those that any command can get."""
    word: str = "status"
    """What the manual calls one."""
    notation: str = "02X"
    """How the manual writes one, as a format specification."""
    unknown: type[ReaderdError] = ReaderError

    def meaning(self, status: int) -> str:
        return self._entry(status)[1]

    def meanings(self, *statuses: int) -> dict[int, str]:
        """For a command's declaration: these, and the common ones."""
        return {status: self.meaning(status) for status in sorted({*statuses, *self.common})}

    def error_for(self, status: int, command: str) -> ReaderdError:
        kind, meaning = self._entry(status)
        return kind(f"{command}: {meaning} ({self.word} {status:{self.notation}})", code=status)

    def _entry(self, status: int) -> tuple[type[ReaderdError], str]:
        return self.statuses.get(status, (self.unknown, f"an unknown {self.word}"))
