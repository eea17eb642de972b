"""Commands and their replies, kept in step."""

from collections.abc import Callable
from itertools import count
from typing import Any, cast

from readerd.command import R
from readerd.drivers.parsec import commands
from readerd.drivers.parsec.codec import CRC_FORMS, HOST, OVERHEAD, Crc, Frame, encode
from readerd.drivers.parsec.commands import ParsecCommand
from readerd.drivers.parsec.probe import holds_info
from readerd.drivers.parsec.statuses import BAD_REQUESTS, NOT_SUPPORTED
from readerd.errors import ReaderError, ReaderTimeoutError
from readerd.links.base import Counters
from readerd.links.stream import StreamLink

TIMEOUT = 0.5
_RESTART_TIME = 0.1


class Exchange:
    """A reply names neither its command nor a number, so a late one could pass for the next.

    The reader answers in order: once it has echoed a fresh Test, no older reply can come. If it
    does not know Test, that refusal followed by its identity shows the same.
    """

    link: StreamLink[Frame]

    def __init__(self, address: int, counters: Counters) -> None:
        self.address = address
        self.crc: Crc = CRC_FORMS[0]
        self.in_step = False
        self._counters = counters
        self._marks = (b"step" + (number % 0x10000).to_bytes(2) for number in count())

    async def run(self, command: ParsecCommand[R], card_time: float = 0.0) -> R:
        """`card_time` is how long the reader may wait for the card."""
        if not command.REPLY:
            self.in_step = False
            await self.link.send(self._encode(command), _RESTART_TIME)
            return cast(R, None)
        if not self.in_step:
            await self._get_in_step()
        self.in_step = False
        reply = await self._request(command, lambda frame: True, card_time)
        if reply.code:
            # A complaint about a request may be about noise, with the true reply yet to come.
            # A refusal may be that of an earlier Test.
            self.in_step = reply.code not in (*BAD_REQUESTS, *NOT_SUPPORTED)
            raise command.error(reply.code)
        try:
            result = command.decode(reply.data)
        except ValueError as error:
            self._counters.bad_frames += 1
            raise ReaderError(f"{command.NAME}: the reply makes no sense: {error}") from None
        self.in_step = True
        return cast(R, result)

    async def _get_in_step(self) -> None:
        test = commands.Test(data=next(self._marks))
        try:
            reply = await self._request(
                test, lambda frame: frame.data == test.data or frame.code in NOT_SUPPORTED
            )
            if reply.code:
                await self._request(commands.GetInfo(), holds_info)
        except ReaderTimeoutError as error:
            error.outcome = "not_written"
            raise

    async def _request(
        self, command: ParsecCommand[Any], fits: Callable[[Frame], bool], card_time: float = 0.0
    ) -> Frame:
        def is_reply(frame: Frame) -> bool:
            has_moved = isinstance(command, commands.Config2) and frame.source == command.address
            if frame.target != HOST or not frame.answers(
                frame.source if has_moved else self.address
            ):
                return False
            if frame.crc != self.crc:
                self._counters.bad_frames += 1
                return False
            return fits(frame)

        longest = len(command.data) if isinstance(command, commands.Test) else command.REPLY[-1]
        timeout = TIMEOUT + card_time + self.link.wire_time(OVERHEAD + longest)
        return await self.link.request(
            self._encode(command), is_reply, timeout, counters=self._counters
        )

    def _encode(self, command: ParsecCommand[Any]) -> bytes:
        return encode(command.CODE, command.encode(), self.crc, target=self.address)
