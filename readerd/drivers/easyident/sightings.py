"""Turns the reader's tag lines into sightings."""

import re
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

from readerd.drivers.base import Host
from readerd.drivers.easyident.codec import Line
from readerd.drivers.easyident.output_format import FormatMismatch, OutputFormat
from readerd.drivers.easyident.short_form import ShortLine
from readerd.drivers.warn_once import MAX_BYTES_SHOWN, WarnOnce
from readerd.events import Tag
from readerd.links.stream import Again

MAX_BUFFERED = 512


class _Buffered(NamedTuple):
    line: Line | ShortLine
    read_at: float
    """The earliest time at which the reader can have sent it."""
    was_stored: bool
    """It waited in a converter while readerd was not running."""


def _masked(data: bytes) -> str:
    """Returns the bytes as text, with x for hex digits that may be part of a password."""
    masked = re.sub(rb"[0-9A-Fa-f]{3,}", lambda run: b"x" * len(run[0]), data)
    return repr(masked[:MAX_BYTES_SHOWN])[2:-1]


class TagLineHandler:
    """Reports each tag line to the host. Buffers lines while the reader's format is unknown."""

    def __init__(self, output: OutputFormat, host: Host) -> None:
        self.output = output
        self.last_tag: Tag | None = None
        self.on_tag: Callable[[], None] | None = None
        """Called for each line that reports `last_tag` as present."""
        self.repeat_forced = False
        """A card search has switched the reader to repeating. Repeats are not sightings then."""
        self.settings_in_doubt = False
        """A line did not match the settings that were read, or the reader missed a probe."""
        self.saw_mismatch = self.saw_autostart = False
        self._host = host
        self._buffer: deque[_Buffered] | None = None
        self._buffering_since = 0.0
        self._is_first_set_up = True
        # Two limits, so that noise cannot crowd out advice.
        self._advice, self._unparsed = WarnOnce(host.log), WarnOnce(host.log)
        self._last_words: object = None

    @property
    def is_buffering(self) -> bool:
        return self._buffer is not None

    def start_buffering(self) -> None:
        """Keeps lines until `stop_buffering` gives their format."""
        self._buffering_since = monotonic()
        if self._buffer is None:
            self._buffer = deque(maxlen=MAX_BUFFERED)

    def stop_buffering(self, output: OutputFormat, changed: set[str]) -> None:
        """Handles the buffered lines. `changed` names the settings written since they came."""
        buffered, self._buffer = list(self._buffer or ()), None
        if self.repeat_forced:  # those repeats are not sightings
            buffered = [one for one in buffered if getattr(one.line, "name", "") != "active"]
        self.output, self._last_words = output, None
        self.settings_in_doubt = self.saw_mismatch = self.repeat_forced = False
        self._is_first_set_up = False
        if changed - {"rf", "poll", "dtrigger"}:
            buffered = []  # the format has changed, so an older line may not hold the id
        for line, read_at, was_stored in buffered:
            if not was_stored:
                self.expect_announcement(0)
            with self._host.delayed(monotonic() - read_at):
                if "dtrigger" not in changed:
                    self.handle(line)
                elif isinstance(line, Line):  # a short line may have meant a removal
                    self.handle(line if line.name == "break" else replace(line, name="make"))
        self.expect_announcement(0)

    def expect_announcement(self, delay: float) -> None:
        """Tells the host that a resting tag may be announced again, as polling restarts."""
        if self.output.mode in ("entry", "both"):
            self._host.provoke(delay + self.output.round_time)

    def handle(self, line: Line | ShortLine) -> Again | None:
        """Reports the sighting that the line means in the reader's mode."""
        if self._buffer is not None:
            delay = self._host.delay
            was_stored = self._is_first_set_up and delay > 0
            # The line may have waited behind set-up's long replies, so it may be as old as set-up.
            read_at = min(monotonic() - delay, self._buffering_since)
            self._buffer.append(_Buffered(line, read_at, was_stored))
            return None
        tag = self._tag_of(line)
        if tag is None:
            return None
        kind, mode = line.name if isinstance(line, Line) else "short", self.output.mode
        if self.on_tag and kind != "break":
            self.on_tag()
        if self.repeat_forced and kind in ("active", "short"):
            return None
        if mode == "exit":
            if kind in ("break", "short"):
                self._host.glimpsed(tag)
        elif mode == "entry" and kind != "active":
            if kind != "break":
                self._host.glimpsed(tag)
        elif kind == "break":
            self._host.left(tag.uid)
        elif kind == "make" and mode != "cyclic":
            self._host.announced(tag)
        else:
            return self._host.seen(tag)
        return None

    def handle_noise(self, noise: bytes) -> None:
        """Warns of bytes that are not a frame, and names any settings that would fit them."""
        if self._buffer is not None:
            return
        if advice := self.output.form.advice(noise):
            if advice.startswith("format:") and not self.output.form.autostart:
                self.saw_autostart = self.settings_in_doubt = True
            self._report_mismatch(
                "a tag line does not fit the settings", f"it would fit '{advice}'", noise
            )
        else:
            self.warn_unparsed("it is damaged, or has an unknown form", noise)

    def warn_once(self, event: str, advice: str, **fields: str) -> bool:
        """Logs a warning, and returns False if it is a repeat or over the limit."""
        return self._advice.warn(advice, event, advice=advice, **fields)

    def warn_unparsed(self, cause: str, data: bytes) -> None:
        """Logs bytes that are not a tag line, once for each shape and without any password."""
        shape = re.sub(rb"[0-9A-Fa-f]+", b"", data[:MAX_BYTES_SHOWN])
        event = "a line from the reader was not understood"
        self._unparsed.warn(shape, event, cause=cause, bytes=_masked(data))

    def _report_mismatch(self, event: str, advice: str, data: bytes) -> None:
        if self.warn_once(event, advice, bytes=_masked(data)):
            self.settings_in_doubt = self.saw_mismatch = True

    def _tag_of(self, line: Line | ShortLine) -> Tag | None:
        words = line.values if isinstance(line, Line) else line.raw
        if words == self._last_words:
            return self.last_tag
        try:
            output = self.output
            tag = output.long_tag(line.values) if isinstance(line, Line) else output.short_tag(line)
        except FormatMismatch as mismatch:
            self._host.counters.bad_frames += 1
            self._report_mismatch("a tag line was left out", str(mismatch), line.raw)
            return None
        if tag:
            self.last_tag, self._last_words = tag, words
        return tag
