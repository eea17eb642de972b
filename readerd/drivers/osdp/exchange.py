"""Sends commands to one reader, and repeats them until they are answered."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from hmac import compare_digest
from math import inf
from time import monotonic

from readerd.drivers.osdp.bus import Bus
from readerd.drivers.osdp.codec import Block, Frame, Reply, Request
from readerd.drivers.osdp.secure_channel import DEFAULT_KEY, RANDOM_SIZE, SecureChannel
from readerd.drivers.osdp.session import Session, SessionLostError
from readerd.drivers.osdp.statuses import nak_error
from readerd.errors import ReaderError, ReaderTimeoutError
from readerd.links.base import Counters
from readerd.links.stream import StreamLink

REPLY_TIMEOUT = 0.2
REMOTE_REPLY_TIMEOUT = 0.5
REPEAT_FOR = 1.0
_BUSY_PAUSE = 0.02
_LONG_REPLY = 64
_NO_LOCK = nullcontext()


@dataclass(slots=True)
class _Unanswered:
    """A command that may have reached the reader."""

    code: Request
    frame: bytes
    sent_at: float
    """It left no earlier than this."""
    tries: int = 0


class Exchange:
    """Runs one reader's session.

    A reader that gets the same bytes again repeats its reply, and does not act twice. So an
    unanswered poll is kept, also through a reconnect: its reply may hold a card. Any other command
    that fails ends the session, so that it is never sent late: it could open a door.

    `on_reply` gets every reply that counts. With a key, those are the ones with a good MAC.
    """

    link: StreamLink[Frame]
    bus: Bus

    def __init__(self, address: int, counters: Counters, on_reply: Callable[[Frame], None]) -> None:
        self.is_open = False
        self.drained_at = -inf
        """The last time at which the reader is known to have had nothing to report."""
        self.answered_at = -inf
        """When the reader last answered."""
        self._is_silent = False
        self._address = address
        self._counters = counters
        self._on_reply = on_reply
        self._session = Session(address)
        self._is_secure = False
        self._unanswered: _Unanswered | None = None

    def close(self) -> None:
        """Ends the session. Nothing is sent."""
        self.is_open, self._unanswered = False, None

    async def open(self, key: bytes | None, *, may_poll: bool) -> None:
        """Starts a new session, which is secure if there is a key. Raises as `run` does.

        If nothing answers, the session before it stays, with its unanswered poll.
        """
        before = self.is_open, self._session, self._unanswered
        self.close()
        self._session, self._is_secure = Session(self._address), key is not None
        try:
            await self._greet(may_poll)
        except ReaderTimeoutError:
            self.is_open, self._session, self._unanswered = before
            raise
        if key is not None:
            await self._shake_hands(key)
        self.is_open = True

    async def poll(self) -> bool:
        """Polls once, and returns whether the reader had something to report. Raises as `run`."""
        if self._unanswered:
            reply = await self._complete(self._unanswered, retry_silence=False)
        else:
            reply = await self._send(Request.POLL, retry_silence=False)
        if reply.code == Reply.NAK:
            self.close()
            raise nak_error("poll", reply.data)
        return reply.code != Reply.ACK

    async def run(self, code: Request, data: bytes, *expected: Reply) -> bytes:
        """Sends a command, and returns the data of its reply.

        Raises the error for a NAK, ReaderError, ReaderTimeoutError or OfflineError.
        """
        if self._unanswered:
            await self._complete(self._unanswered, retry_silence=True)
        return _data_of(await self._send(code, data), code.name, *expected)

    async def _greet(self, may_poll: bool) -> None:
        # Prefer ID: a card in the reply to this poll would be in plain text, and at sequence 0
        # could not be repeated. But some readers ignore ID until they have been polled.
        try:
            await self._send(Request.ID, b"\0", retry_silence=False)
        except ReaderTimeoutError:
            if not may_poll:
                raise
            await self._send(Request.POLL, retry_silence=False)

    async def _shake_hands(self, key: bytes) -> None:
        subject, kind = "secure channel", int(key != DEFAULT_KEY)
        challenge = secrets.token_bytes(RANDOM_SIZE)
        channel = SecureChannel(key, challenge)
        reply = await self._send(Request.CHLNG, challenge, bytes([Block.CHALLENGE, kind]))
        data = _data_of(reply, subject, Reply.CCRYPT)
        random, proof = data[8:16], data[16:]
        if len(proof) != 16 or not compare_digest(proof, channel.reader_proof(random)):
            raise ReaderError(f"{subject}: the reader has another key than secure_key")
        block = bytes([Block.CONTROLLER_PROOF, kind])
        reply = await self._send(Request.SCRYPT, channel.controller_proof(random), block)
        if not compare_digest(_data_of(reply, subject, Reply.RMAC_I), channel.start(random)):
            raise ReaderError(f"{subject}: the reader did not complete the handshake")
        self._session.channel = channel

    async def _send(
        self, code: Request, data: bytes = b"", block: bytes = b"", *, retry_silence: bool = True
    ) -> Frame:
        command = _Unanswered(code, self._session.encode(code, data, block), monotonic())
        self._unanswered = command
        return await self._complete(command, retry_silence)

    async def _complete(self, command: _Unanswered, retry_silence: bool) -> Frame:
        try:
            reply = await self._repeat(command, retry_silence)
        except BaseException as error:
            if command.code != Request.POLL or isinstance(error, SessionLostError):
                self.close()
            raise
        self._unanswered = None
        if reply.mac or not self._is_secure:
            self._on_reply(reply)
            if (command.code, reply.code) == (Request.POLL, Reply.ACK):
                self.drained_at = command.sent_at
        elif reply.code == Reply.RAW:
            self._counters.bad_frames += 1
        return reply

    async def _repeat(self, command: _Unanswered, retry_silence: bool) -> Frame:
        """Repeats the command after BUSY or a bad MAC; if `retry_silence`, after silence too."""
        deadline = monotonic() + REPEAT_FOR
        while True:
            try:
                lock = self.bus.silent_lock if self._is_silent and not retry_silence else _NO_LOCK
                async with lock:
                    frame = await self._request(command)
            except ReaderTimeoutError:
                self._is_silent = True
                if not retry_silence or monotonic() > deadline:
                    raise
                continue
            if reply := self._session.accept(frame):
                return reply
            self._counters.bad_frames += frame.code != Reply.BUSY
            await asyncio.sleep(_BUSY_PAUSE)
            if monotonic() > deadline:
                cause = "stays busy" if frame.code == Reply.BUSY else "gives no valid reply"
                raise ReaderTimeoutError(f"the reader {cause}")

    async def _request(self, command: _Unanswered) -> Frame:
        def note_time(reply: Frame) -> None:
            # The command had to wait for the bus, at least until the reply before this one.
            if command.tries == 1:
                command.sent_at = max(command.sent_at, self.bus.last_reply_at)
            self.answered_at = self.bus.last_reply_at = monotonic()
            self._is_silent = False

        command.tries += 1
        timeout = REMOTE_REPLY_TIMEOUT if self.link.is_remote else REPLY_TIMEOUT
        return await self.link.request(
            command.frame,
            self._session.is_reply,
            timeout + self.link.wire_time(_LONG_REPLY),
            counters=self._counters,
            on_reply=note_time,
        )


def _data_of(reply: Frame, subject: str, *expected: Reply) -> bytes:
    if reply.code == Reply.NAK:
        raise nak_error(subject, reply.data)
    if reply.code not in expected:
        raise ReaderError(f"{subject}: unexpected reply {reply.code:02X}")
    return reply.data
