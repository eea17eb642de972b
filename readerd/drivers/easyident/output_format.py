"""Parses a tag line into a tag, by the reader's output settings."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from readerd.cards.low_frequency import UID_REGISTER, may_be_hidden, may_be_secret
from readerd.drivers.easyident.settings import EasyidentSettings, Mode
from readerd.drivers.easyident.short_form import ShortForm, ShortLine
from readerd.drivers.easyident.technologies import id_digits, is_damaged, technology_of
from readerd.events import Tag
from readerd.values import to_hex

UNKNOWN = "unknown"
_ID = re.compile(r"[0-9A-Fa-f]{8}(?:[0-9A-Fa-f]{2})?")


class FormatMismatch(Exception):
    """A valid line that does not match the settings. The message says what to do."""


@dataclass(frozen=True)
class OutputFormat:
    """The reader's settings that decide what a tag line holds."""

    form: ShortForm
    mode: Mode | None
    technologies: Sequence[str]
    wordsel: int | None
    is_mirrored: bool
    columns: Mapping[str, tuple[int, ...]]
    """The registers in a long line, for the types that have `pollm`."""
    round_time: float
    """Seconds in which the polling reader reports a tag that is there."""
    is_assumed: bool = False
    """These values come from the configuration, and were not read from the reader."""

    @classmethod
    def configured(cls, settings: EasyidentSettings) -> Self:
        """Returns the format that the configuration describes."""
        return cls(
            form=settings.short_form(),
            mode=settings.mode,
            technologies=settings.technologies,
            wordsel=settings.wordsel,
            is_mirrored=settings.dformat == 4,
            columns=settings.pollm.columns(),
            round_time=settings.round_time,
            is_assumed=True,
        )

    def short_tag(self, line: ShortLine) -> Tag | None:
        """Returns the tag, or None if its type is not configured. Raises FormatMismatch."""
        if self.form.autostart == "is":
            return Tag(line.digits, UNKNOWN, "opaque")
        digits, candidates = line.digits, self._with_id_of(len(line.digits))
        if line.technology:
            candidates = [one for one in candidates if one == line.technology]
        elif self.form.autostart and digits.startswith("00") and "em4150" in self.technologies:
            if candidates:
                return Tag(digits, UNKNOWN)
            digits, candidates = digits[2:], ["em4150"]
        return self._one_of(candidates, digits)

    def long_tag(self, values: Sequence[str]) -> Tag | None:
        """Like `short_tag`, for the type and words of a long line."""
        if len(values) < 2 or not all(map(_ID.fullmatch, values[1:])):
            raise FormatMismatch("a tag line holds no id")
        technology, words = technology_of(values[0]), values[1:]
        # The manual shows only Hitag-S lines, so accept other names for the other types.
        if technology is None and len(words) == 1 and not is_damaged(values[0]):
            return self._one_of(self._with_id_of(len(words[0])), words[0])
        if technology is None or any(len(word) != id_digits(technology) for word in words):
            raise FormatMismatch("a tag line has an unknown tag type or id length")
        if technology not in self.technologies:
            return None
        columns = self.columns.get(technology, ())
        if len(words) == len(columns) and UID_REGISTER[technology] in columns:
            return self._with_registers(technology, dict(zip(columns, words, strict=True)))
        if not columns and len(words) == 1:
            return self._tag(technology, words[0])
        if not columns and self.is_assumed and technology in UID_REGISTER:
            # Drop the other words: their registers are unknown, and one may be a password.
            return self._tag(technology, words[-1 if UID_REGISTER[technology] else 0])
        raise FormatMismatch(
            f"a line for {technology} has {len(words)} words: 'pollm' must name the registers "
            "that the reader sends, and the id must be among them"
        )

    def _with_id_of(self, digits: int) -> list[str]:
        return [one for one in dict.fromkeys(self.technologies) if id_digits(one) == digits]

    def _one_of(self, candidates: Sequence[str], digits: str) -> Tag | None:
        if not candidates:
            return None
        return self._tag(candidates[0] if len(candidates) == 1 else UNKNOWN, digits)

    def _bytes(self, word: str) -> bytes:
        return bytes.fromhex(word)[:: -1 if self.is_mirrored else 1]

    def _tag(self, technology: str, word: str) -> Tag:
        if technology == "em4100":
            return Tag(word.upper(), technology)
        data = self._bytes(word)
        if self.wordsel is not None and not any(data):
            raise FormatMismatch(
                f"register {self.wordsel} is blank or protected, so it is not an id"
            )
        return Tag(to_hex(data), technology, "fixed" if self.wordsel is None else "memory")

    def _with_registers(self, technology: str, words: Mapping[int, str]) -> Tag:
        shown = {register: self._bytes(word) for register, word in words.items()}
        registers = {
            str(register): None
            if technology == "em4150" and may_be_hidden(register, shown)
            else to_hex(data)
            for register, data in shown.items()
            if register != UID_REGISTER[technology] and not may_be_secret(technology, register)
        }
        uid = to_hex(shown[UID_REGISTER[technology]])
        return Tag(uid, technology, details={"registers": registers})
