"""Sends commands to one reader and matches the replies to them."""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from time import monotonic
from typing import Any, Protocol, cast

from readerd.command import R
from readerd.drivers.parsec import commands
from readerd.drivers.parsec.codec import CRC_FORMS, HOST, OVERHEAD, Crc, Frame, encode
from readerd.drivers.parsec.commands import ParsecCommand
from readerd.drivers.parsec.probe import holds_info
from readerd.drivers.parsec.sightings import POLLS
from readerd.drivers.parsec.statuses import BAD_REQUESTS, NOT_SUPPORTED
from readerd.errors import ReaderError, ReaderTimeoutError
from readerd.events import Tag
from readerd.links.base import Counters
from readerd.links.stream import StreamLink

TIMEOUT = 0.5
_RESTART_TIME = 0.1


class PollObserver(Protocol):
    """Gets the replies to polls that `Exchange.run` cannot return."""

    def unreadable(self, frame: Frame, cause: str) -> None:
        """The reply holds no valid tag."""

    def late(self, tag: Tag, age: float) -> None:
        """The reply came after its timeout, `age` seconds after the request."""


class Exchange:
    """Runs one reader's commands, and resynchronizes after a lost or doubtful reply.

    A reply carries neither its command nor a number, so a late one could be taken for the next. The
    reader answers in order: once it has echoed a new Test, no older reply can come. If it does not
    support Test, that refusal followed by its identity proves the same.
    """

    link: StreamLink[Frame]

    def __init__(
        self, address: int, counters: Counters, observer: PollObserver | None = None
    ) -> None:
        self.address = address
        self.crc: Crc = CRC_FORMS[0]
        self.synchronized = False
        self._counters = counters
        self._observer = observer
        self._unanswered_poll: tuple[ParsecCommand[Any], float] | None = None
        self._markers = (b"step" + (number % 0x10000).to_bytes(2) for number in count())

    def connect(self, address: int, crc: Crc) -> None:
        """Uses this address and form of the CRC from now on."""
        self.address, self.crc, self.synchronized = address, crc, False

    def note_stray(self, frame: Frame) -> None:
        """Takes a frame that no request was waiting for: a bad one, or a poll's late reply."""
        if frame.target != HOST or not frame.answers(self.address):
            return
        if frame.crc != self.crc:
            self._counters.bad_frames += 1
        elif self._unanswered_poll and self._observer:
            # Replies come in order, so only the first one can be the poll's.
            (poll, sent_at), self._unanswered_poll = self._unanswered_poll, None
            with suppress(ValueError):
                self._observer.late(poll.decode(frame.data), monotonic() - sent_at)

    async def run(self, command: ParsecCommand[R], card_time: float = 0.0) -> R:
        """Sends a command and returns its result. The reader may wait `card_time` for the card.

        Raises the error for the reply's result code, ReaderError for a malformed reply,
        ReaderTimeoutError or OfflineError.
        """
        if not command.REPLY:
            self.synchronized = False
            await self.link.send(self._encode(command), _RESTART_TIME)
            return cast(R, None)
        if not self.synchronized:
            await self._resynchronize()
        self.synchronized = False
        self._unanswered_poll, sent_at = None, monotonic()
        try:
            reply = await self._request(command, lambda frame: True, card_time)
        except ReaderTimeoutError:
            self._unanswered_poll = (command, sent_at) if isinstance(command, POLLS) else None
            raise
        if reply.code:
            # The true reply may still follow these results: "bad request" can be the answer to
            # line noise, and "not supported" the answer to an earlier Test.
            self.synchronized = reply.code not in (*BAD_REQUESTS, *NOT_SUPPORTED)
            raise command.error(reply.code)
        try:
            result = command.decode(reply.data)
        except ValueError as error:
            self._counters.bad_frames += 1
            if self._observer and isinstance(command, POLLS):
                self._observer.unreadable(reply, str(error))
            raise ReaderError(f"{command.NAME}: invalid reply: {error}") from None
        self.synchronized = True
        return cast(R, result)

    async def _resynchronize(self) -> None:
        test = commands.Test(data=next(self._markers))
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
            # The reply to Config2 may come from the new address.
            has_moved = isinstance(command, commands.Config2) and frame.source == command.address
            is_ours = frame.target == HOST and frame.crc == self.crc and not frame.is_request
            return is_ours and (has_moved or frame.answers(self.address)) and fits(frame)

        longest = len(command.data) if isinstance(command, commands.Test) else command.REPLY[-1]
        timeout = TIMEOUT + card_time + self.link.wire_time(OVERHEAD + longest)
        request = self._encode(command)
        return await self.link.request(request, is_reply, timeout, counters=self._counters)

    def _encode(self, command: ParsecCommand[Any]) -> bytes:
        return encode(command.CODE, command.encode(), self.crc, target=self.address)
