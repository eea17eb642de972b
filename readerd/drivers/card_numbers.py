"""Card numbers that a reader sends as text, with no checksum: the serial and keyboard families."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from readerd.errors import UsageError
from readerd.events import Tag
from readerd.uid import from_notation, known_from, to_notation

MIN_LENGTH, MAX_LENGTH = 4, 64
# Without the setting `length`, shorter text is refused: it is probably noise or a PIN.
_USUAL_MIN_LENGTH = 6
_FIXED_WIDTH = ("dec10", "dec10_low24", "reversed_dec10", "ik2", "ik3", "zk")

Notation = Literal[
    "opaque",
    "hex",
    "dec",
    "dec10",
    "dec10_low24",
    "wiegand26",
    "ik2",
    "ik3",
    "zk",
    "reversed",
    "reversed_dec10",
]
Length = Annotated[int, Field(ge=MIN_LENGTH, le=MAX_LENGTH)] | Literal["any"]


@dataclass(frozen=True, slots=True)
class NumberFormat:
    """The settings `notation` and `length`, which decide what text is a card number."""

    notation: Notation = "opaque"
    length: Length | None = None

    @property
    def has_fixed_length(self) -> bool:
        """Whether a number that has lost its start is refused."""
        return self.notation in _FIXED_WIDTH if self.length is None else self.length != "any"

    def read(self, text: str) -> Tag:
        """Returns the tag. Raises ValueError, with a cause that shows nothing of the text."""
        shortest = _USUAL_MIN_LENGTH if self.length is None else MIN_LENGTH
        if self.length not in (None, "any", len(text)) or not shortest <= len(text) <= MAX_LENGTH:
            raise ValueError("its length is wrong; check the setting 'length'")
        uid, kind = self._convert(text)
        if not uid.strip("0"):
            raise ValueError("it is all zeros, which readers send without a tag")
        has_own_width = self.length is None and self.has_fixed_length
        if has_own_width and to_notation(uid.zfill(8), self.notation) != text:
            raise ValueError(f"it lacks the length of {self.notation}; check the setting 'length'")
        return Tag(uid, "unknown", kind)

    def _convert(self, text: str) -> tuple[str, str]:
        """Returns the uid and its kind."""
        if self.notation == "opaque":
            if not re.fullmatch("[0-9A-Fa-f]+", text):
                raise ValueError("it is not all digits; check the setting 'notation'")
            # Pad to whole bytes, since filters and the tag list match uids in that form.
            return "0" * (len(text) % 2) + text.upper(), "opaque"
        try:
            uid = from_notation(text, self.notation)
        except UsageError:
            raise ValueError(
                f"it is not in {self.notation}; check the setting 'notation'"
            ) from None
        _, part = known_from(uid, self.notation)
        return uid, "partial" if part else "fixed"
