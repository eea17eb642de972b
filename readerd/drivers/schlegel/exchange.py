"""Sends commands and matches their replies, also after a timeout."""

from collections import deque
from functools import partial
from typing import Any, cast

from readerd.command import R
from readerd.drivers.base import Host
from readerd.drivers.schlegel import commands
from readerd.drivers.schlegel.codec import REPORTING, Frame, encode
from readerd.drivers.schlegel.commands import SchlegelCommand
from readerd.drivers.schlegel.statuses import TABLE
from readerd.errors import ReaderError, ReaderTimeoutError
from readerd.links.stream import StreamLink

STOP = commands.Reporting(period=0, mode="off", led_seconds=0)
# Commands whose reply is the same bytes as the request.
_MIRRORED = (commands.Baud, commands.Halt)
# Seconds, beyond the period, for the first scan after command 23 to reach us.
_SCAN_TIME = 0.2
# Beyond this many unanswered requests, the oldest reply counts as lost.
_MAX_UNANSWERED = 16


def _may_reannounce(command: SchlegelCommand[Any]) -> bool:
    """Whether this command can make the reader announce a resting tag again."""
    return isinstance(command, commands.Reporting) and command.period > 0 and command.mode != "exit"


class Exchange:
    """The requests and replies of one connection.

    A reply carries only its command code, so a late one could be taken for the reply to the next
    request with that code. But the reader answers in order: once it has answered a different
    command, no older reply can follow.
    """

    def __init__(self, link: StreamLink[Frame], host: Host) -> None:
        self.reporting = STOP
        """The last command 23 that the reader acknowledged."""
        self._link = link
        self._host = host
        # The codes of the requests whose replies may still come, oldest first.
        self._unanswered: deque[int] = deque(maxlen=_MAX_UNANSWERED)
        # A connection can begin with pushes that a converter has stored.
        self._is_starting = True

    @property
    def expects_pushes(self) -> bool:
        """False while pushes are stopped: a frame that looks like one is then card data."""
        is_early = self._is_starting and {*self._unanswered} <= {REPORTING}
        return is_early or bool(self.reporting.period)

    def is_confirmed(self, reporting: commands.Reporting) -> bool:
        """Whether the reader acknowledged this mode, and no other has been sent since."""
        return self.reporting == reporting and REPORTING not in self._unanswered

    def clear_unanswered(self) -> None:
        """Treats all missing replies as lost."""
        self._unanswered.clear()

    async def run(self, command: SchlegelCommand[R]) -> R:
        """Sends the command and returns its result.

        Raises ReaderTimeoutError, OfflineError, or the error for the reply's status.
        """
        # One acknowledgement of command 23 is as good as another.
        while command.CODE in self._unanswered and command.CODE != REPORTING:
            await self._resynchronize(command.CODE)
        reply = await self._request(command)
        if reply.status is not None:
            raise TABLE.error_for(reply.status, command.NAME)
        try:
            return cast(R, command.result_from(reply.data))
        except ValueError as error:
            self._host.counters.bad_frames += 1
            raise ReaderError(f"{command.NAME}: invalid reply: {error}") from None

    async def _resynchronize(self, code: int) -> None:
        """Sends the harmless command whose reply rules out the most late replies."""
        harmless = [one for one in (self.reporting, commands.Inventory()) if code != one.CODE]
        try:
            await self._request(max(harmless, key=lambda one: self._position(one.CODE)))
        except ReaderTimeoutError as error:
            error.outcome = "not_written"
            raise

    def _position(self, code: int) -> int:
        """How many unanswered requests precede the oldest one with this code."""
        return self._unanswered.index(code) if code in self._unanswered else len(self._unanswered)

    async def _request(self, command: SchlegelCommand[Any]) -> Frame:
        if isinstance(command, commands.Reporting):
            self._is_starting = bool(command.period)
            if _may_reannounce(command):
                self._host.provoke(command.TIMEOUT + _SCAN_TIME)
        self._unanswered.append(command.CODE)
        return await self._link.request(
            encode(command.CODE, command.encode()),
            partial(_is_reply, command.CODE),
            command.TIMEOUT,
            mirrored=isinstance(command, _MIRRORED),
            on_reply=partial(self._on_reply, command),
        )

    def _on_reply(self, command: SchlegelCommand[Any], reply: Frame) -> None:
        """Runs even if the caller was cancelled, and before a push in the same read is handled."""
        # The reply answers at least the oldest request with its code. Earlier replies are lost.
        for _ in range(min(self._position(command.CODE) + 1, len(self._unanswered))):
            self._unanswered.popleft()
        if isinstance(command, commands.Reporting) and reply.status is None:
            self.reporting, self._is_starting = command, False
            if _may_reannounce(command):
                self._host.provoke(command.period / 1000 + _SCAN_TIME)


def _is_reply(code: int, frame: Frame) -> bool:
    """Pushes carry the code of command 23 too, but its acknowledgement has no data."""
    is_push = code == REPORTING and frame.status is None and bool(frame.data)
    return frame.command == code and not is_push
