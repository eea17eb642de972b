"""Turns the "tag present" bit (CP) into arrivals and departures. No I/O and no clock."""

from dataclasses import dataclass
from typing import Protocol

from readerd.drivers.balluff.codec import In, Inputs
from readerd.drivers.balluff.settings import BalluffSettings
from readerd.events import Tag
from readerd.values import to_hex


class Listener(Protocol):
    """The part of `Host` that the tracker uses."""

    def announced(self, tag: Tag) -> None: ...

    def left(self, uid: str) -> None: ...


@dataclass(eq=False)
class Stay:
    """One tag's time at the head. Two tags can have the same uid, so this tells them apart."""

    uid_range: range
    tag: Tag | None = None
    """None until its uid is known."""
    uid_bytes: bytes | None = None
    """What `uid_range` holds now, if that is known. A write changes this, and not the uid."""
    size: int | None = None
    """The usable bytes, once reads have found them."""
    checked_to: int = 0
    """The addresses up to this one are known not to wrap around to the start."""


class TagTracker:
    """Follows the tag at one head, and finds its uid.

    The buffer shows a tag's bytes only if CP rose while the head was idle. In all other cases,
    `needs_uid` asks for a read job.
    """

    def __init__(self, settings: BalluffSettings, host: Listener) -> None:
        self.stay: Stay | None = None
        self.auto_read_address = settings.auto_read_address or 0
        self._settings = settings
        self._host = host
        self._last_idle: Inputs | None = None
        self._interrupted: Stay | None = None
        """The stay that a fault cut short. Its tag may still be there."""
        self._present: Tag | None = None
        """The tag that has been announced, and has not departed."""
        self._must_recheck = False
        self._rechecked_for = b""

    @property
    def needs_uid(self) -> bool:
        """Whether the uid's range must be read with a job, and passed to `identify`."""
        return self.stay is not None and (self.stay.tag is None or self._must_recheck)

    def restart(self) -> None:
        """Starts over on a new connection. The hub has already ended the presentation."""
        self._interrupt()
        self._present = self._last_idle = None

    def invalidate_buffer(self) -> None:
        """Notes that a job may have changed the buffer."""
        self._last_idle = None

    def recheck_uid(self) -> None:
        """Asks for the uid to be read again, because the tag may have been swapped unseen."""
        self._must_recheck = self.stay is not None

    def see(self, inputs: Inputs, *, busy: bool = False, recovering: bool = False) -> None:
        """Takes the latest inputs.

        `busy` says that a job of ours is running. `recovering` says that the head may not have
        found a resting tag again after a fault, so that a clear CP is no departure.
        """
        before = self._last_idle
        self._last_idle = inputs if inputs.is_idle and not busy else None
        if self._last_idle is None or (before and (before.header ^ inputs.header) & In.TO):
            before = None
        if not inputs.is_working or (recovering and In.CP not in inputs.header):
            self._interrupt()
        elif In.CP not in inputs.header:
            self._end()
        elif self.stay is None:
            self._begin(inputs, is_auto_read=before is not None)
        elif before and inputs.data not in (before.data, self._rechecked_for):
            # The buffer changed, so the tag may have been swapped. Check only once for the same
            # content, because a processor may clear the buffer after each job.
            self._must_recheck, self._rechecked_for = True, inputs.data

    def identify(self, data: bytes) -> None:
        """Takes the bytes in the uid's range, and announces the tag if it is a new one."""
        self._must_recheck = False
        if self.stay and self.stay.tag:
            if self.stay.uid_bytes in (data, None):
                self.stay.uid_bytes = data
                return
            uid_range = self.stay.uid_range
            self._end()
            self.stay = Stay(uid_range)
        if (stay := self.stay) is None:
            return
        earlier, self._interrupted = self._interrupted, None
        stay.uid_bytes = data
        if earlier and earlier.tag and earlier.uid_bytes == data:
            stay.tag = earlier.tag
        else:
            stay.tag = Tag(to_hex(data), "bis_c", uid_kind="memory")
        if self._present is not stay.tag:
            self._depart()
            self._present = stay.tag
            self._host.announced(stay.tag)

    def wrote(self, address: int, data: bytes, *, confirmed: bool) -> None:
        """Notes a write to the tag that is there, so that it is not taken for another."""
        stay = self.stay
        if stay is None or stay.uid_bytes is None:
            return
        changed = bytes(
            data[own - address] if 0 <= own - address < len(data) else byte
            for own, byte in zip(stay.uid_range, stay.uid_bytes, strict=True)
        )
        if confirmed:
            stay.uid_bytes = changed
        elif changed != stay.uid_bytes:
            self.wrote_within(stay.uid_range)

    def wrote_within(self, addresses: range) -> None:
        """Notes a write that left unknown content at these addresses."""
        if self.stay and self.stay.tag and any(own in addresses for own in self.stay.uid_range):
            self.stay.uid_bytes, self._must_recheck = None, True

    def _begin(self, inputs: Inputs, is_auto_read: bool) -> None:
        uid_range = self._settings.uid_range(self.auto_read_address)
        self.stay = Stay(uid_range)
        start, length = uid_range.start - self.auto_read_address, len(uid_range)
        data = inputs.data[start : start + length] if start >= 0 else b""
        is_as_before = self._interrupted is not None and self._interrupted.uid_bytes == data
        if len(data) == length and (is_auto_read or (is_as_before and self._settings.listen_only)):
            self.identify(data)

    def _interrupt(self) -> None:
        if self.stay and self.stay.tag:
            self._interrupted = self.stay
        self.stay = None

    def _depart(self) -> None:
        if self._present:
            self._host.left(self._present.uid)
        self._present = None

    def _end(self) -> None:
        self._depart()
        self.stay = self._interrupted = None
        self._must_recheck, self._rechecked_for = False, b""
