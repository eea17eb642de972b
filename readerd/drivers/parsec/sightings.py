"""Follows another host's polling, and logs replies that make no sense. No I/O and no clock."""

from collections.abc import Callable

from readerd.cards.classic import BLOCK_SIZE
from readerd.cards.identify import type_a_tag
from readerd.drivers.base import Host
from readerd.drivers.parsec import commands as cmd
from readerd.drivers.parsec.codec import Frame
from readerd.drivers.parsec.commands.type_a import INCOMPLETE_UID, cascade
from readerd.drivers.parsec.settings import ParsecSettings
from readerd.drivers.parsec.statuses import NO_CARD
from readerd.drivers.warn_once import WarnOnce
from readerd.events import Tag

POLLS = (cmd.ActivateA, cmd.RequestB, cmd.SlotMarker)
_RETURNS_TAG = {command.CODE: command for command in POLLS}
_SCANS = {*_RETURNS_TAG, cmd.RequestA.CODE}
_REPLIES_BEFORE_WARNING = 10
_FREE_LENGTH_REPLY = {command.CODE for command in cmd.COMMANDS if isinstance(command.REPLY, range)}


def warn_unreadable(warnings: WarnOnce, frame: Frame, cause: str, *, redact: bool = False) -> None:
    """Logs a reply that readerd does not understand; with `redact`, only its header."""
    # Data of a block's length may be the late reply to a read, and hold keys.
    is_secret = redact or len(frame.data) == BLOCK_SIZE
    warnings.unknown_report(cause, frame.raw[: -2 - len(frame.data)] if is_secret else frame.raw)


class Listener:
    """Reports the tags in the replies to another host's polls.

    A reply has a meaning only right after its request, so both directions must be heard.
    """

    def __init__(
        self, settings: ParsecSettings, host: Host, on_scan: Callable[[], None] = lambda: None
    ) -> None:
        """`on_scan` is called whenever the reader has answered a poll, with or without a tag."""
        self.expects_scans = False
        """Whether the other host is known to keep polling while no tag is there."""
        self._on_scan = on_scan
        self._settings = settings
        self._host = host
        self._request: Frame | None = None
        self._free_reply_unanswered = False
        self._warnings = WarnOnce(host.log)
        self._replies_without_request = 0
        self._atqa: int | None = None
        self._levels: list[bytes] = []

    def hear(self, frame: Frame) -> None:
        """Takes the next frame on the bus, in either direction."""
        request, self._request = self._request, None
        if frame.is_request:
            if frame.target == self._settings.address:
                self._request, self._replies_without_request = frame, 0
            self.expects_scans |= request is not None
            # An unanswered request's reply may still come. One of free length can look like a uid.
            self._free_reply_unanswered |= (
                request is not None and request.code in _FREE_LENGTH_REPLY
            )
        elif frame.answers(self._settings.address):
            is_sure, self._free_reply_unanswered = not self._free_reply_unanswered, False
            crc = self._settings.crc or frame.crc
            if request and is_sure and not frame.code and request.crc == frame.crc == crc:
                self._on_reply(request, frame)
            if request and request.code in _SCANS and frame.code in (0, NO_CARD):
                self.expects_scans |= frame.code == NO_CARD
                self._on_scan()
            self._replies_without_request += 1
            if self._replies_without_request > _REPLIES_BEFORE_WARNING:
                cause = "no request to this address is heard; check the wiring and 'address'"
                warn_unreadable(self._warnings, frame, cause, redact=True)

    def _on_reply(self, request: Frame, reply: Frame) -> None:
        try:
            tag = self._tag_in(request, reply.data)
        except ValueError as error:
            self._host.counters.bad_frames += 1
            warn_unreadable(self._warnings, reply, str(error))
            return
        if tag and tag.technology in self._settings.technologies:
            self._host.seen(tag)

    def _tag_in(self, request: Frame, data: bytes) -> Tag | None:
        if request.code in _RETURNS_TAG:
            tag: Tag = _RETURNS_TAG[request.code].decode(data)
            return tag
        if request.code == cmd.RequestA.CODE:
            self._atqa, self._levels = cmd.RequestA.decode(data), []
        elif request.code == cmd.CascSelectA.CODE and self._atqa is not None:
            sak = cmd.CascSelectA.decode(data)
            self._levels = [*self._levels[-2:], request.data]
            if not sak & INCOMPLETE_UID:
                return self._selected_tag(self._atqa, sak)
        return None

    def _selected_tag(self, atqa: int, sak: int) -> Tag | None:
        levels, self._atqa = self._levels, None
        uid = b"".join(level[1:4] for level in levels[:-1]) + levels[-1][:4]
        # A level that went unheard would leave a shorter uid, which no card has.
        expected = [part + bytes([0x93 + 2 * index]) for index, part in enumerate(cascade(uid))]
        return type_a_tag(uid, atqa, sak) if levels == expected else None
