"""A family's status codes: what each means, and whose fault it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from readerd.errors import ReaderdError, ReaderError


@dataclass(frozen=True, kw_only=True)
class StatusTable:
    """Maps a family's status codes to error classes and messages."""

    statuses: Mapping[int, tuple[type[ReaderdError], str]]
    common: Sequence[int]
    """The codes that any command can return."""
    word: str = "status"
    """The manual's word for a status code."""
    notation: str = "02X"
    """How the manual writes a code, as a format specification."""
    unknown: type[ReaderdError] = ReaderError

    def meaning(self, status: int) -> str:
        """Returns a code's meaning in words."""
        return self._entry(status)[1]

    def meanings(self, *statuses: int) -> dict[int, str]:
        """Returns the meanings of these codes and the common ones, for a command's STATUSES."""
        return {status: self.meaning(status) for status in sorted({*statuses, *self.common})}

    def error_for(self, status: int, command: str) -> ReaderdError:
        """Returns the error to raise when `command` is answered with this code."""
        kind, meaning = self._entry(status)
        return kind(f"{command}: {meaning} ({self.word} {status:{self.notation}})", code=status)

    def _entry(self, status: int) -> tuple[type[ReaderdError], str]:
        return self.statuses.get(status, (self.unknown, f"an unknown {self.word}"))
