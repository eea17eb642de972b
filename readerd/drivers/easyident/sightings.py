"""Tag lines, as sightings."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from readerd.drivers.base import Host
from readerd.drivers.easyident.codec import Line
from readerd.drivers.easyident.output_format import Misfit, Output
from readerd.drivers.easyident.short_form import ShortLine
from readerd.events import Tag
from readerd.links.stream import Again

MAX_HELD = 64
MAX_WARNINGS = 16
# The reader tries one type of tag after the other.
ROUND_TIME = 0.5


class Reports:
    def __init__(self, output: Output, host: Host) -> None:
        self.output = output
        self.last_tag: Tag | None = None
        self.on_tag: Callable[[], None] | None = None
        """Called for each line that says that `last_tag` is there."""
        self.made_to_repeat = False
        """The reader repeats its tag for now, against its mode. Such lines are no sightings."""
        self.in_doubt = False
        """A line has come that the reader's settings, as they were read, do not explain."""
        self.heard_misfit = self.heard_autostart = False
        self._host = host
        self._held: deque[Line | ShortLine] | None = None
        self._warned: set[str] = set()
        self._last_words: object = None

    @property
    def is_holding_back(self) -> bool:
        return self._held is not None

    def hold_back(self, afresh: bool = False) -> None:
        """Until `release`, it is not known what the reader's lines mean."""
        if afresh or self._held is None:
            self._held = deque(maxlen=MAX_HELD)

    def release(self, output: Output, changed: set[str]) -> None:
        """`changed` names the settings that were written since the lines came."""
        held, self._held = self._held or (), None
        self.output, self._last_words = output, None
        self.in_doubt = self.heard_misfit = self.made_to_repeat = False
        self.expect_announcement(0)
        if changed - {"rf", "poll", "dtrigger"}:
            return  # a line from before may hold anything in place of the id
        for line in held:
            if "dtrigger" not in changed:
                self.take(line)
            elif isinstance(line, Line):  # a short one may have stood for a removal
                self.take(line if line.name == "break" else replace(line, name="make"))

    def expect_announcement(self, delay: float) -> None:
        """Whenever its polling starts, the reader may announce a resting tag anew."""
        if self.output.mode in ("entry", "both"):
            self._host.provoke(delay + ROUND_TIME)

    def take(self, line: Line | ShortLine) -> Again | None:
        if self._held is not None:
            self._held.append(line)
            return None
        tag = self._tag_of(line)
        if tag is None:
            return None
        kind, mode = line.name if isinstance(line, Line) else "short", self.output.mode
        if self.on_tag and kind != "break":
            self.on_tag()
        if self.made_to_repeat and kind in ("active", "short"):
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

    def take_noise(self, noise: bytes) -> None:
        if self._held is None and (advice := self.output.form.advice(noise)):
            if advice.startswith("format:") and not self.output.form.autostart:
                self.heard_autostart = self.in_doubt = True
            self._doubt("a tag line does not fit the settings", f"it would fit '{advice}'")

    def warn_once(self, event: str, advice: str) -> bool:
        """Whether it is news."""
        is_news = advice not in self._warned and len(self._warned) < MAX_WARNINGS
        if is_news:
            self._warned.add(advice)
            self._host.log.warning(event, advice=advice)
        return is_news

    def _doubt(self, event: str, advice: str) -> None:
        if self.warn_once(event, advice):
            self.in_doubt = self.heard_misfit = True

    def _tag_of(self, line: Line | ShortLine) -> Tag | None:
        words = line.values if isinstance(line, Line) else line.raw
        if words == self._last_words:
            return self.last_tag
        try:
            output = self.output
            tag = output.long_tag(line.values) if isinstance(line, Line) else output.short_tag(line)
        except Misfit as misfit:
            self._host.counters.bad_frames += 1
            self._doubt("a tag line was left out", str(misfit))
            return None
        if tag:
            self.last_tag, self._last_words = tag, words
        return tag
