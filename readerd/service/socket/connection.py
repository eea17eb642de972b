"""One client: reads its lines, runs their requests side by side, and answers."""

import asyncio
from contextlib import suppress
from typing import Any

from readerd.core.engine import Engine
from readerd.errors import BusyError
from readerd.rpc.faults import CANCELLED, ProtocolError, error_object
from readerd.rpc.framing import MAX_LINE, encode, has_hung_up
from readerd.service.socket.methods import ALWAYS_TAKEN, LARGE_ANSWERS, Methods
from readerd.service.socket.peer import Peer, explain
from readerd.service.socket.requests import Id, Request, parse_line, refused

MAX_REQUESTS = 512
MAX_HELD = 4 << 20
"""Bytes of requests under way, and of answers that wait for the rest of their batch."""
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
    def __init__(
        self, engine: Engine, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._reader = reader
        self._writer = writer
        self._peer = Peer(writer)
        self._methods = Methods(engine, self._peer, self._cancel)
        self._running: dict[asyncio.Task[Any], Request] = {}
        self._held = 0
        self._one_large_answer = asyncio.Lock()
        self._reading = asyncio.create_task(self._read())

    def stop_reading(self) -> None:
        self._reading.cancel()

    async def run(self) -> None:
        try:
            await asyncio.wait([self._reading])
            await self._finish()
        finally:
            self._writer.transport.abort()
            tasks = [self._reading, *self._running, *self._methods.holding]
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _finish(self) -> None:
        """A client that has only finished sending still gets its answers and its events."""
        while not has_hung_up(self._writer):
            if not self._running:
                self._methods.end_transactions()
            if tasks := [*self._running, *self._methods.holding]:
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
                    self._take(refused(f"a line has at most {MAX_LINE} bytes"), 0)
                elif line.strip():
                    self._take(parse_line(line), len(line))
                await asyncio.sleep(0)  # lines already in the buffer would keep the loop
                await self._peer.room()

    async def _next_line(self) -> bytes | None:
        """None for a line that was too long, and is skipped."""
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

    def _take(self, parsed: Request | list[Request], size: int) -> None:
        requests = parsed if isinstance(parsed, list) else [parsed]
        line = _Line(len(requests), size, isinstance(parsed, list))
        self._held += size
        for request in requests:
            if error := request.fault or self._overload(request):
                self._answer(line, request, error=error_object(error))
            else:
                self._start(line, request)

    def _overload(self, request: Request) -> BusyError | None:
        # A client at its limit must still be able to give something up.
        allowance = 2 if request.method in ALWAYS_TAKEN else 1
        if len(self._running) >= allowance * MAX_REQUESTS:
            return BusyError(f"this client already has {MAX_REQUESTS} requests under way")
        return self._too_much_held(allowance)

    def _too_much_held(self, allowance: int = 1) -> BusyError | None:
        if self._held <= allowance * MAX_HELD:
            return None
        return BusyError(f"this client's open requests already take {MAX_HELD >> 20} MiB")

    def _start(self, line: _Line, request: Request) -> None:
        # A callback, because a task that is cancelled before its first step runs none of its code.
        def done(task: asyncio.Task[Any]) -> None:
            del self._running[task]
            if task.cancelled():
                cancelled = ProtocolError(CANCELLED, "the request was cancelled")
                self._answer(line, request, error=error_object(cancelled))
            elif error := task.exception():
                self._answer(line, request, error=explain(error))
            else:
                self._answer(line, request, result=task.result())

        task = asyncio.create_task(self._perform(line, request))
        self._running[task] = request
        task.add_done_callback(done)

    async def _perform(self, line: _Line, request: Request) -> Any:
        if request.method not in LARGE_ANSWERS:
            return await self._methods.perform(request, line.answered)
        async with self._one_large_answer:
            await asyncio.sleep(0)  # the answer before this one is sent, or counted, first
            await self._peer.room()
            if error := self._too_much_held():
                raise error
            return await self._methods.perform(request, line.answered)

    def _answer(self, line: _Line, request: Request, **outcome: Any) -> None:
        if request.wants_reply:
            try:
                reply = encode(id=request.id, **outcome)
            except (TypeError, ValueError) as error:
                reply = encode(id=request.id, error=explain(error))
            line.replies.append(reply)
            line.size += len(reply)
            self._held += len(reply)
        line.open -= 1
        if line.open:
            return
        if replies := b",".join(line.replies):
            self._peer.send(b"[%s]" % replies if line.is_batch else replies)
        self._held -= line.size
        line.answered.set()

    def _cancel(self, id: Id) -> None:
        for task, request in self._running.items():
            if request.wants_reply and request.id == id and request.method not in ALWAYS_TAKEN:
                task.cancel()
