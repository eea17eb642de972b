"""Sends commands, matches their replies, and tracks the reader's state."""

import random
from collections import deque
from functools import partial
from typing import Any, cast

from readerd.command import R
from readerd.drivers.base import Host
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.codec import REPLIES, Frame, Line, Text
from readerd.drivers.easyident.commands import EasyidentCommand, Reply
from readerd.drivers.easyident.statuses import table_for
from readerd.drivers.easyident.technologies import Technology
from readerd.errors import OfflineError, ReaderError
from readerd.links.stream import StreamLink

MAX_ROWS = 64
_LAST_NUMBER = 65535
_TAG_LINE_SIZE = 100
_RESTORING = (cmd.Dtrigger, cmd.Logout)


class Exchange:
    """The requests and replies of one connection.

    Each request has its own number, so a late reply cannot be taken for another. A part of the
    tracked state is invalidated before each request that may change it.
    """

    def __init__(self, link: StreamLink[Frame], host: Host) -> None:
        self.logged_in = False
        self.selected: Technology | None = None
        self.tag_is_open = False
        """The last `li` succeeded, and nothing is known to have closed the tag since."""
        self.last_auth: tuple[cmd.Auth, str] | None = None
        """The last `auth` that succeeded, and the uid that it opened."""
        self._link = link
        link.has_numbered_replies = True
        self._host = host
        # Start at random: replies to the previous program may still come. The reader uses 0
        # for requests that it could not parse.
        self._number = random.randrange(_LAST_NUMBER)
        # A CR ends any partial line in the reader's input.
        self._needs_leading_cr = True
        self._last: EasyidentCommand[Any] | None = None
        self._is_aborted = False
        self._rows: deque[bytes] = deque(maxlen=MAX_ROWS)

    @property
    def line_time(self) -> float:
        """The time that a tag line may take on the wire."""
        return self._link.wire_time(_TAG_LINE_SIZE)

    async def run(self, command: EasyidentCommand[R]) -> R:
        """Sends the command, after `login` if it needs one, and returns its result.

        Raises ReaderTimeoutError, OfflineError, or the error for a `nak`.
        """
        if self._is_aborted and not isinstance(command, _RESTORING):
            raise OfflineError("the reader was lost or stopped")
        if command.USES_CARD and not self.logged_in:
            await self.run(cmd.Login())
        self._invalidate_state(command)
        line, rows = await self._request(command)
        try:
            if line.name == "nak":
                (status,) = Reply(line.values).exactly(1)
                raise table_for(command.USES_CARD).error_for(int(status), command.NAME)
            result = cast(R, command.decode(Reply(line.values, rows)))
        except ValueError as error:
            self._host.counters.bad_frames += 1
            raise ReaderError(f"{command.NAME}: invalid reply: {error}") from None
        self._update_state(command, result)
        return result

    def collect_row(self, frame: Frame) -> None:
        """Keeps a row of text for the reply that follows it. A late reply discards its own rows."""
        if isinstance(frame, Text):
            self._rows.append(frame.raw)
        elif isinstance(frame, Line) and frame.name in REPLIES:
            self._rows.clear()

    def abort(self) -> None:
        """Ends the pending request. From now on, only commands that restore polling are sent."""
        self._is_aborted = True
        if not isinstance(self._last, _RESTORING):
            self._link.give_up()

    async def _request(self, command: EasyidentCommand[Any]) -> tuple[Line, list[bytes]]:
        self._last = command
        self._number = self._number % _LAST_NUMBER + 1
        request = b"\r" * self._needs_leading_cr + command.encode(self._number)
        timeout = command.TIMEOUT + self._link.wire_time(command.REPLY_SIZE) + self.line_time
        rows: list[bytes] = []
        self._rows.clear()
        self._needs_leading_cr = True
        reply = await self._link.request(
            request,
            partial(_is_reply, self._number),
            timeout,
            on_reply=partial(self._move_rows, rows),
        )
        self._needs_leading_cr = False
        return cast(Line, reply), rows

    def _move_rows(self, rows: list[bytes], reply: Frame) -> None:
        rows.extend(self._rows)
        self._rows.clear()

    def _invalidate_state(self, command: EasyidentCommand[Any]) -> None:
        restarts = isinstance(command, cmd.Reset | cmd.Default)
        if restarts or isinstance(command, cmd.Logout):
            self.logged_in = False
        if restarts or isinstance(command, cmd.Sel):
            self.selected = None
        if restarts or isinstance(command, cmd.Logout | cmd.Sel | cmd.Li | cmd.Re | cmd.Rf):
            self.tag_is_open = False

    def _update_state(self, command: EasyidentCommand[Any], result: Any) -> None:
        if isinstance(command, cmd.Login):
            self.logged_in = True
        elif isinstance(command, cmd.Sel):
            self.selected = command.technology
        elif isinstance(command, cmd.Li):
            self.tag_is_open = True
        elif isinstance(command, cmd.Auth):
            self.last_auth = command, result.uid


def _is_reply(number: int, frame: Frame) -> bool:
    return isinstance(frame, Line) and frame.name in REPLIES and frame.number == number
