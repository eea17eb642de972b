"""Where callers queue for one reader."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from time import monotonic
from typing import Any

from readerd.api.card import Progress, Session
from readerd.api.operations import Operation
from readerd.api.queries import TransactionRequest
from readerd.command import Command, R
from readerd.core.supervision.supervisor import Supervisor
from readerd.core.transactions.cards import CardWork
from readerd.core.transactions.transaction import Turn, require_force
from readerd.errors import BusyError, ReaderdError, UnsupportedError, UsageError
from readerd.values import suggestion

MAX_WAITING = 256
CALL_TIMEOUT = 30.0
# Callers that follow each other without a break would keep the reader from reporting for good.
_BREAK_EVERY = 3.0
_LONGEST_BREAK = 1.0


class CommandQueue:
    def __init__(self, supervisor: Supervisor, keys: Callable[[], Mapping[str, bytes]]) -> None:
        self.supervisor = supervisor
        self.keys = keys
        self.commands = 0
        self.command_errors = 0
        self.command_seconds = 0.0
        self._known = {command.NAME: command for command in supervisor.driver.commands}
        self._queue = asyncio.Lock()
        self._waiting = 0
        self._paused_since = self._resumed_at = float("-inf")

    def admit(self, name: str, parameters: Mapping[str, Any], force: bool) -> Command[Any]:
        """The command, if its parameters are right and no guard is known to refuse it."""
        if not isinstance(name, str) or name not in self._known:
            reader, hint = self.supervisor.name, suggestion(str(name), self._known)
            raise UnsupportedError(f"{reader} has no command {name!r}; {hint}")
        command = self._known[name].checked(dict(parameters), {"keys": self.keys()})
        require_force(self.supervisor.driver, command, force)
        return command

    async def call(self, name: str, parameters: Mapping[str, Any], force: bool) -> Any:
        command = self.admit(name, parameters, force)
        async with self._turn(CALL_TIMEOUT, pauses=command.USES_CARD) as turn:
            with self.measured():
                return await turn.execute(command, force)

    @asynccontextmanager
    async def transaction(self, request: TransactionRequest) -> AsyncIterator[Session]:
        async with self._turn(request.timeout, pauses=True) as turn:
            with self.measured():
                access = await turn.select(request.uid)
            session = _Session(self, turn, CardWork(access, self.keys, turn.checkpoint))
            try:
                yield session
            finally:
                session.closed = True

    @contextmanager
    def measured(self) -> Iterator[None]:
        began = monotonic()
        try:
            yield
        except ReaderdError:
            self.command_errors += 1
            raise
        finally:
            self.commands += 1
            self.command_seconds += monotonic() - began

    @asynccontextmanager
    async def _turn(self, timeout: float, *, pauses: bool) -> AsyncIterator[Turn]:
        await self._wait(timeout, pauses)

        def release() -> None:
            if pauses:
                self._resumed_at = monotonic()
            self.supervisor.turn.release()
            self._queue.release()

        turn = Turn(self.supervisor, timeout, release)
        try:
            if pauses:
                await turn.pause()
            yield turn
        finally:
            # Restoring the reader is the turn's own task, and goes on if the caller is cancelled.
            await asyncio.shield(turn.end(UsageError("the transaction is over")))

    async def _wait(self, timeout: float, pauses: bool) -> None:
        """Returns holding both the queue and the supervisor's turn."""
        supervisor = self.supervisor
        if supervisor.settings.listen_only:
            raise UsageError(f"{supervisor.name} is listen_only: nothing may be sent to it")
        if self._waiting >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} callers already wait for {supervisor.name}")
        self._waiting += 1
        try:
            async with asyncio.timeout(timeout):
                await self._queue.acquire()
                try:
                    await supervisor.started.wait()
                    supervisor.require_online()
                    if pauses:
                        await self._let_it_report()
                    await supervisor.turn.acquire()
                except BaseException:
                    self._queue.release()
                    raise
        except TimeoutError:
            raise BusyError(f"{supervisor.name} was not free within {timeout:g} s") from None
        finally:
            self._waiting -= 1

    async def _let_it_report(self) -> None:
        rest = min(self.supervisor.settings.hold * 1.1, _LONGEST_BREAK)
        remaining = self._resumed_at + rest - monotonic()
        if remaining > 0:
            if monotonic() - self._paused_since < _BREAK_EVERY:
                return
            await asyncio.sleep(remaining)
        self._paused_since = monotonic()


class _Session(Session):
    def __init__(self, desk: CommandQueue, turn: Turn, work: CardWork) -> None:
        self.tag = work.tag
        self._desk = desk
        self._turn = turn
        self._work = work

    async def perform(self, operation: Operation[R], progress: Progress | None = None) -> R:
        with self._desk.measured():
            async with self._turn.step():
                return await self._work.perform(operation, progress)

    async def call(self, command: str, parameters: Mapping[str, Any], force: bool) -> Any:
        admitted = self._desk.admit(command, parameters, force)
        with self._desk.measured():
            return await self._turn.execute(admitted, force)
