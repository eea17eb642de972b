"""Follows another host's polling of one reader. No I/O and no clock."""

from contextlib import suppress

from readerd.cards.identify import type_a_tag
from readerd.drivers.base import Host
from readerd.drivers.parsec import commands as cmd
from readerd.drivers.parsec.codec import Frame
from readerd.drivers.parsec.commands.type_a import INCOMPLETE_UID, cascade
from readerd.drivers.parsec.settings import ParsecSettings
from readerd.events import Tag

_RETURNS_TAG = {command.CODE: command for command in (cmd.ActivateA, cmd.RequestB, cmd.SlotMarker)}
_FREE_LENGTH_REPLY = {command.CODE for command in cmd.COMMANDS if isinstance(command.REPLY, range)}


class Listener:
    """Reports the tags in the replies to another host's polls.

    A reply has a meaning only right after its request, so both directions must be heard.
    """

    def __init__(self, settings: ParsecSettings, host: Host) -> None:
        self._settings = settings
        self._host = host
        self._request: Frame | None = None
        self._free_reply_unanswered = False
        self._atqa: int | None = None
        self._levels: list[bytes] = []

    def hear(self, frame: Frame) -> None:
        """Takes the next frame on the bus, in either direction."""
        request, self._request = self._request, None
        if frame.is_request:
            if frame.target == self._settings.address:
                self._request = frame
            # An unanswered request's reply may still come. One of free length can look like a uid.
            self._free_reply_unanswered |= (
                request is not None and request.code in _FREE_LENGTH_REPLY
            )
        elif frame.answers(self._settings.address):
            is_sure, self._free_reply_unanswered = not self._free_reply_unanswered, False
            crc = self._settings.crc or frame.crc
            if request and is_sure and not frame.code and request.crc == frame.crc == crc:
                with suppress(ValueError):
                    tag = self._tag_in(request, frame.data)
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
