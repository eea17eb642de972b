"""One client's connection."""

import asyncio
from contextlib import suppress
from typing import Any

from readerd.core.engine import Engine
from readerd.errors import BusyError
from readerd.rpc.faults import CANCELLED, ProtocolError, error_object
from readerd.rpc.framing import MAX_LINE, encode, has_hung_up
from readerd.service.socket.methods import ALWAYS_ACCEPTED, LARGE_ANSWERS, Methods
from readerd.service.socket.peer import Peer, error_for_client
from readerd.service.socket.requests import Id, Request, invalid, parse_line

MAX_REQUESTS = 512
MAX_BUFFERED = 4 << 20
"""Bytes of requests in progress, and of answers that wait for the rest of their batch."""
_HANG_UP_CHECK = 0.25


class _Line:
    """The requests of one line, until they are answered."""

    def __init__(self, requests: int, size: int, is_batch: bool) -> None:
        self.open = requests
        self.size = size
        self.is_batch = is_batch
        self.replies: list[bytes] = []
        self.answered = asyncio.Event()


class Connection:
    """Reads a client's lines, runs its requests concurrently within limits, and replies."""

    def __init__(
        self,
        engine: Engine,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        has_waited: bool,
    ) -> None:
        """`has_waited` says that the client connected before the daemon had started."""
        self._reader = reader
        self._writer = writer
        self._peer = Peer(writer)
        self._methods = Methods(engine, self._peer, self._cancel, has_waited)
        self._running: dict[asyncio.Task[Any], Request] = {}
        self._buffered = 0
        self._one_large_answer = asyncio.Lock()
        self._reading = asyncio.create_task(self._read())

    def stop_reading(self) -> None:
        """Accepts no more requests. Those in progress are still answered."""
        self._reading.cancel()

    async def run(self) -> None:
        """Serves the client until it disconnects, and then cancels all its work."""
        try:
            await asyncio.wait([self._reading])
            await self._finish()
        finally:
            self._writer.transport.abort()
            tasks = [self._reading, *self._running, *self._methods.handle_tasks]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _finish(self) -> None:
        """Keeps sending replies and events to a client that has closed only its sending side."""
        while not has_hung_up(self._writer):
            if not self._running:
                self._methods.end_transactions()
            if tasks := [*self._running, *self._methods.handle_tasks]:
                await asyncio.wait(
                    tasks, timeout=_HANG_UP_CHECK, return_when=asyncio.FIRST_COMPLETED
                )
            else:
                self._writer.close()
                with suppress(OSError):
                    await asyncio.shield(self._writer.wait_closed())

    async def _read(self) -> None:
        with suppress(OSError):
            while not self._reader.at_eof():
                line = await self._next_line()
                if line is None:
                    self._accept(invalid(f"a line has at most {MAX_LINE} bytes"), 0)
                elif line.strip():
                    self._accept(parse_line(line), len(line))
                await asyncio.sleep(0)  # yield, or buffered lines would starve other tasks
                await self._peer.wait_writable()

    async def _next_line(self) -> bytes | None:
        """Returns the next line, or None after skipping one that is too long."""
        fits = True
        while True:
            try:
                line = await self._reader.readuntil()
            except asyncio.IncompleteReadError as end:
                line = end.partial
            except asyncio.LimitOverrunError as overrun:
                await self._reader.readexactly(overrun.consumed)
                fits = False
                continue
            return line if fits else None

    def _accept(self, parsed: Request | list[Request], size: int) -> None:
        requests = parsed if isinstance(parsed, list) else [parsed]
        line = _Line(len(requests), size, isinstance(parsed, list))
        self._buffered += size
        for request in requests:
            if error := request.error or self._limit_error(request):
                self._answer(line, request, error=error_object(error))
            else:
                self._start(line, request)

    def _limit_error(self, request: Request) -> BusyError | None:
        # A client at its limit must still be able to release something.
        allowance = 2 if request.method in ALWAYS_ACCEPTED else 1
        if len(self._running) >= allowance * MAX_REQUESTS:
            return BusyError(f"this client already has {MAX_REQUESTS} requests in progress")
        return self._buffer_error(allowance)

    def _buffer_error(self, allowance: int = 1) -> BusyError | None:
        if self._buffered <= allowance * MAX_BUFFERED:
            return None
        return BusyError(f"this client's open requests already take {MAX_BUFFERED >> 20} MiB")

    def _start(self, line: _Line, request: Request) -> None:
        # Reply from a callback: a task that is cancelled before it starts runs none of its code.
        def done(task: asyncio.Task[Any]) -> None:
            del self._running[task]
            if task.cancelled():
                cancelled = ProtocolError(CANCELLED, "the request was cancelled")
                self._answer(line, request, error=error_object(cancelled))
            elif error := task.exception():
                self._answer(line, request, error=error_for_client(error))
            else:
                self._answer(line, request, result=task.result())

        task = asyncio.create_task(self._perform(line, request))
        self._running[task] = request
        task.add_done_callback(done)

    async def _perform(self, line: _Line, request: Request) -> Any:
        if request.method not in LARGE_ANSWERS:
            return await self._methods.perform(request, line.answered)
        async with self._one_large_answer:
            await asyncio.sleep(0)  # let the previous reply be sent or counted first
            await self._peer.wait_writable()
            if error := self._buffer_error():
                raise error
            return await self._methods.perform(request, line.answered)

    def _answer(self, line: _Line, request: Request, **outcome: Any) -> None:
        if request.wants_reply:
            try:
                reply = encode(id=request.id, **outcome)
            except (TypeError, ValueError) as error:
                reply = encode(id=request.id, error=error_for_client(error))
            line.replies.append(reply)
            line.size += len(reply)
            self._buffered += len(reply)
        line.open -= 1
        if line.open:
            return
        if replies := b",".join(line.replies):
            self._peer.send(b"[%s]" % replies if line.is_batch else replies)
        self._buffered -= line.size
        line.answered.set()

    def _cancel(self, id: Id) -> None:
        for task, request in self._running.items():
            if request.wants_reply and request.id == id and request.method not in ALWAYS_ACCEPTED:
                task.cancel()
