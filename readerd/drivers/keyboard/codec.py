"""Linux input events to card numbers. Text that is no card number never leaves this module."""

import struct
from dataclasses import dataclass

from readerd.drivers.card_numbers import MAX_LENGTH, NumberFormat
from readerd.events import Tag

EVENT = struct.Struct("@LLHHi")
"""`struct input_event`: seconds, microseconds, type, code, value.

It has 24 bytes on 64-bit machines, and 16 on 32-bit ones, also with a 64-bit time_t.
"""
_EV_SYN, _EV_KEY, _SYN_DROPPED, _KEY_DOWN = 0, 1, 3, 1

# Codes are key positions. AZERTY has A on code 16, and needs Shift for the digits.
_CHARACTERS = {
    **dict(zip(range(2, 12), "1234567890", strict=True)),
    **dict(zip((79, 80, 81, 75, 76, 77, 71, 72, 73, 82), "1234567890", strict=True)),
    **dict(zip((30, 16, 48, 46, 32, 18, 33, 51), "AABCDEF,", strict=True)),
}
_ENDS = (28, 96, 15)  # Enter, the keypad's Enter, Tab
_IGNORED = (42, 54, 58, 69)  # both Shift keys, Caps Lock, Num Lock


@dataclass(frozen=True, slots=True)
class Number:
    """Text that fits the notation."""

    text: str
    tag: Tag


@dataclass(frozen=True, slots=True)
class Dropped:
    """Text that was discarded. It may be a password, so `cause` shows nothing of it."""

    cause: str


Typed = Number | Dropped


class KeyCodec:
    """Collects keys up to Enter, Tab or a pause.

    It sees a pause between two events by their time stamps. The caller reports one after the
    last event with `end`. The input may begin inside a number, until the first `end`.
    """

    def __init__(self, numbers: NumberFormat, pause: float) -> None:
        self._numbers = numbers
        self._pause = pause
        self._buffer = b""
        self._text = ""
        self._fault: str | None = None
        """Why the text under way will be dropped."""
        self._last_key_at = 0.0
        self._may_be_cut = not numbers.has_fixed_length

    @property
    def is_typing(self) -> bool:
        """Whether some text has begun and not ended."""
        return bool(self._text or self._fault)

    def feed(self, data: bytes) -> list[Typed]:
        """Adds bytes from the device, and returns the texts that have now ended."""
        data = self._buffer + data
        whole = len(data) - len(data) % EVENT.size
        self._buffer = data[whole:]
        ended = []
        for seconds, microseconds, kind, code, value in EVENT.iter_unpack(data[:whole]):
            time = seconds + microseconds / 1e6
            if (kind, code) == (_EV_SYN, _SYN_DROPPED):
                # The lost events may fill what looks like a pause, so this ends nothing.
                self._text, self._fault = (
                    "",
                    "the kernel lost keys, as readerd did not read in time",
                )
                self._last_key_at = time
                continue
            if self.is_typing and time - self._last_key_at > self._pause:
                ended += self._finish()
            if (kind, value) == (_EV_KEY, _KEY_DOWN):
                self._last_key_at = time
                ended += self._press(code)
        return ended

    def end(self) -> list[Typed]:
        """Returns the text that a pause has ended, if any."""
        if self._buffer:  # only a FIFO can deliver part of an event
            self._buffer, self._fault = b"", "the input is not whole events of this machine"
        return self._finish()

    def _press(self, code: int) -> list[Typed]:
        if code in _ENDS:
            return self._finish()
        if code in _IGNORED or self._fault:
            return []
        if code not in _CHARACTERS:
            self._text, self._fault = "", "it has a key that no card number has"
        elif len(self._text) == MAX_LENGTH:
            self._text, self._fault = "", f"it has more than {MAX_LENGTH} characters"
        else:
            self._text += _CHARACTERS[code]
        return []

    def _finish(self) -> list[Typed]:
        text, fault, may_be_cut = self._text, self._fault, self._may_be_cut
        self._text, self._fault, self._may_be_cut = "", None, False
        if fault or not text:
            return [Dropped(fault)] if fault else []
        if may_be_cut:
            return [Dropped("it may have begun before the device was opened")]
        try:
            return [Number(text, self._numbers.read(text))]
        except ValueError as error:
            return [Dropped(str(error))]
