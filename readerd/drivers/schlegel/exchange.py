"""Commands and their replies, kept in step."""

from collections.abc import Callable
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
_MIRRORED = (commands.Baud, commands.Halt)
# Time for a scan that follows command 23 to reach us, beyond the period.
_SCAN_TIME = 0.2


def _provokes(command: SchlegelCommand[Any]) -> bool:
    """Whether a resting tag may be announced again. Nothing makes it report an exit."""
    return isinstance(command, commands.Reporting) and command.period > 0 and command.mode != "exit"


class Exchange:
    """A reply names only its command, so a late one could pass for that of the next such command.

    The reader answers in order: once it has answered another command, no older reply can come.
    """

    def __init__(self, link: StreamLink[Frame], host: Host) -> None:
        self.reporting = STOP
        """The last command 23 that the reader acknowledged."""
        self._link = link
        self._host = host
        self._owed: set[int] = set()
        self._is_starting = False
        # A converter may begin with what it stored while nobody was connected.
        self._may_be_stale = link.is_remote

    @property
    def expects_pushes(self) -> bool:
        """While pushes are stopped, what looks like one is a card's data."""
        is_early = self._is_starting and self._owed <= {REPORTING} and not self._may_be_stale
        return is_early or bool(self.reporting.period)

    def is_known_to_hold(self, reporting: commands.Reporting) -> bool:
        return self.reporting == reporting and REPORTING not in self._owed

    def forget_owed(self) -> None:
        self._owed.clear()

    async def run(self, command: SchlegelCommand[R]) -> R:
        # One acknowledgement of command 23 is as good as another.
        if command.CODE in self._owed and command.CODE != REPORTING:
            await self._get_in_step()
        reply = await self._request(command)
        if reply.status is not None:
            raise TABLE.error_for(reply.status, command.NAME)
        try:
            return cast(R, command.decode(reply.data))
        except ValueError as error:
            self._host.counters.bad_frames += 1
            raise ReaderError(f"{command.NAME}: the reply makes no sense: {error}") from None

    async def _get_in_step(self) -> None:
        for harmless in (self.reporting, commands.Inventory()):
            if harmless.CODE not in self._owed:
                await self._request(harmless)
                return
        raise ReaderTimeoutError("the reader does not answer", outcome="not_written")

    async def _request(self, command: SchlegelCommand[Any]) -> Frame:
        if isinstance(command, commands.Reporting):
            self._is_starting = bool(command.period)
            if _provokes(command):
                self._host.provoke(command.TIMEOUT + _SCAN_TIME)
        was_owed = command.CODE in self._owed
        self._owed.add(command.CODE)
        reply = await self._link.request(
            encode(command.CODE, command.encode()),
            self._matcher(command),
            command.TIMEOUT,
            mirrored=isinstance(command, _MIRRORED),
        )
        if not was_owed:
            self._owed.clear()
        return reply

    def _matcher(self, command: SchlegelCommand[R]) -> Callable[[Frame], bool]:
        def is_reply(frame: Frame) -> bool:
            if frame.command != command.CODE:
                return False
            if not isinstance(command, commands.Reporting) or frame.status is not None:
                return True
            if frame.data:
                return False
            # Here and not after the await: the first push can come in the same read.
            self.reporting, self._is_starting, self._may_be_stale = command, False, False
            if _provokes(command):
                self._host.provoke(command.period / 1000 + _SCAN_TIME)
            return True

        return is_reply
