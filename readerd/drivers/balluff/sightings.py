"""Follows CP, and gives each presentation its uid. No I/O and no clock."""

from dataclasses import dataclass

from readerd.drivers.balluff.codec import In, Inputs
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.drivers.base import Host
from readerd.events import Tag
from readerd.values import to_hex


@dataclass(eq=False)
class Visit:
    """One tag's stay. Two tags can have the same uid, so this is what tells them apart."""

    uid_range: range
    tag: Tag | None = None
    """None until its uid is known."""
    uid_bytes: bytes | None = None
    """What `uid_range` holds now, if that is known. A write changes this, and not the uid."""
    size: int | None = None


class Watch:
    """The buffer shows a tag's bytes only if CP rose while the head was idle."""

    def __init__(self, settings: BalluffSettings, host: Host) -> None:
        self.visit: Visit | None = None
        self.auto_read_address = settings.auto_read_address or 0
        self._settings = settings
        self._host = host
        self._last_idle: Inputs | None = None
        self._interrupted: Visit | None = None
        self._in_doubt = False
        self._cause_of_doubt = b""

    @property
    def needs_uid(self) -> bool:
        """The uid's range has to be read with a job, and the result given to `identify`."""
        return self.visit is not None and (self.visit.tag is None or self._in_doubt)

    def restart(self) -> None:
        """There is a new connection. The hub has ended the presentation."""
        if self.visit and self.visit.tag:
            self._interrupted = self.visit
        self.visit = self._last_idle = None

    def distrust(self) -> None:
        """A job may have changed the buffer."""
        self._last_idle = None

    def doubt(self) -> None:
        """Another tag may have come without CP being seen to fall."""
        self._in_doubt = self.visit is not None

    def see(self, inputs: Inputs, *, busy: bool = False) -> None:
        before = self._last_idle
        self._last_idle = inputs if inputs.is_idle and not busy else None
        if self._last_idle is None or (before and (before.header ^ inputs.header) & In.TO):
            before = None
        if In.CP not in inputs.header:
            self._end()
        elif self.visit is None:
            self._begin(inputs, is_auto_read=before is not None)
        elif before and inputs.data not in (before.data, self._cause_of_doubt):
            # Some processors may tidy the buffer up after each job: that is looked into once.
            self._in_doubt, self._cause_of_doubt = True, inputs.data

    def identify(self, data: bytes) -> None:
        """`data` is what the uid's range holds on the tag that is there."""
        self._in_doubt = False
        if self.visit and self.visit.tag:
            if self.visit.uid_bytes in (data, None):
                self.visit.uid_bytes = data
                return
            uid_range = self.visit.uid_range
            self._end()
            self.visit = Visit(uid_range)
        if (visit := self.visit) is None:
            return
        earlier, self._interrupted = self._interrupted, None
        visit.uid_bytes = data
        if earlier and earlier.tag and earlier.uid_bytes == data:
            visit.tag = earlier.tag
        else:
            visit.tag = Tag(to_hex(data), "bis_c", uid_kind="memory")
        self._host.announced(visit.tag)

    def wrote(self, address: int, data: bytes, *, surely: bool) -> None:
        """Notes a write to the tag that is there, so that it is not taken for another."""
        visit = self.visit
        if visit is None or visit.uid_bytes is None:
            return
        changed = bytes(
            data[own - address] if 0 <= own - address < len(data) else byte
            for own, byte in zip(visit.uid_range, visit.uid_bytes, strict=True)
        )
        if surely:
            visit.uid_bytes = changed
        elif changed != visit.uid_bytes:
            self.wrote_within(visit.uid_range)

    def wrote_within(self, addresses: range) -> None:
        """Likewise, for a write that may have left anything there."""
        if self.visit and self.visit.tag and any(own in addresses for own in self.visit.uid_range):
            self.visit.uid_bytes, self._in_doubt = None, True

    def _begin(self, inputs: Inputs, is_auto_read: bool) -> None:
        uid_range = self._settings.uid_range(self.auto_read_address)
        self.visit = Visit(uid_range)
        start, length = uid_range.start - self.auto_read_address, len(uid_range)
        data = inputs.data[start : start + length] if start >= 0 else b""
        is_as_before = self._interrupted is not None and self._interrupted.uid_bytes == data
        if len(data) == length and (is_auto_read or (is_as_before and self._settings.listen_only)):
            self.identify(data)

    def _end(self) -> None:
        if self.visit and self.visit.tag:
            self._host.left(self.visit.tag.uid)
        self.visit = self._interrupted = None
        self._in_doubt, self._cause_of_doubt = False, b""
