"""Passes a reader's reports of cards and tampering to the host."""

from math import inf
from time import monotonic

from readerd.drivers.base import Host
from readerd.drivers.osdp.codec import Frame, Reply
from readerd.drivers.osdp.wiegand import card_in
from readerd.drivers.warn_once import WarnOnce

# A reader that has restarted reports a resting card within this many seconds of polling.
REREAD_WITHIN = 1.0
# That report is dated at least this far back, so that it never counts as live.
_REREAD_AGE = 2.0


class Reports:
    """Handles what a reader reports. Key presses are PINs, so they are dropped without a trace."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._warnings = WarnOnce(host.log)
        self._last_uid: str | None = None
        self._last_read_at = -inf
        self._reread_until = -inf

    def take(self, reply: Frame, drained_at: float) -> None:
        """Takes any reply. A card in it was read after `drained_at`."""
        if reply.code == Reply.RAW:
            self._take_card(reply.data, drained_at)
        elif reply.code == Reply.FMT:
            self._drop("the reader sends cards as characters; set it to send bits")
        elif reply.code == Reply.LSTATR and len(reply.data) >= 2:
            self._host.tamper(bool(reply.data[0]))
            if reply.data[1]:
                self._reread_until = monotonic() + REREAD_WITHIN

    def _take_card(self, report: bytes, since: float) -> None:
        try:
            tag = card_in(report)
        except ValueError as error:
            self._drop(str(error))
            return
        if tag is None:
            return
        now = monotonic()
        # Until a card has been read, any may be one that has lain there since before our start.
        if self._last_uid in (tag.uid, None) and since < self._reread_until:
            # After a power cut, a reader reports a resting card again. That must not open a door.
            # It does so once, so the next report is a tap.
            since, self._reread_until = min(since, self._last_read_at, now - _REREAD_AGE), -inf
        self._last_uid, self._last_read_at = tag.uid, since
        with self._host.delayed(now - since):
            self._host.glimpsed(tag)

    def _drop(self, cause: str) -> None:
        self._host.counters.bad_frames += 1
        self._warnings.warn(cause, "a report from the reader was not understood", cause=cause)
