"""The queue in which commands and transactions wait for one reader."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, cast

from readerd.api.card import Progress, Session
from readerd.api.operations import Operation
from readerd.api.queries import TransactionRequest
from readerd.command import Command, R
from readerd.core.supervision.supervisor import Supervisor
from readerd.core.transactions.cards import CardOperations
from readerd.core.transactions.transaction import Transaction, require_force
from readerd.drivers.access import CardAccess
from readerd.errors import (
    BusyError,
    NoCardError,
    ReaderdError,
    UnsupportedError,
    UsageError,
    WrongCardError,
)
from readerd.values import suggestion

MAX_WAITING = 256
CALL_TIMEOUT = 30.0
# After 3 s of continuous transactions, wait up to 1 s so that the reader can report tags.
_BREAK_EVERY = 3.0
_LONGEST_BREAK = 1.0
# A caller that waits for a card retries this often, because some cards cause no arrival.
_LOOK_EVERY = 1.0


@dataclass
class CommandCounters:
    """One reader's commands and card operations, under their names in `ReaderStatus`."""

    commands: int = 0
    command_errors: int = 0
    command_seconds: float = 0.0

    @contextmanager
    def measure(self) -> Iterator[None]:
        """Counts the block as one command."""
        began = monotonic()
        try:
            yield
        except ReaderdError:
            self.command_errors += 1
            raise
        finally:
            self.commands += 1
            self.command_seconds = round(self.command_seconds + monotonic() - began, 6)


class CommandQueue:
    """Serves one reader's callers in order. It takes and releases the reader lock for them.

    Only the caller at the head of the queue waits for the reader lock. So the supervisor, which
    waits for that lock directly, never has more than one queued caller ahead of it. Urgent work,
    such as reading an arriving card, bypasses the queue, and callers give way to it.
    """

    def __init__(self, supervisor: Supervisor, keys: Callable[[], Mapping[str, bytes]]) -> None:
        self.counters = CommandCounters()
        self._supervisor = supervisor
        self._driver = supervisor.driver
        self._reader_lock = supervisor.lock
        self._keys = keys
        self._commands = {command.NAME: command for command in self._driver.commands}
        self._queue_lock = asyncio.Lock()
        self._waiting = 0
        self._urgent = 0
        self._nothing_urgent = asyncio.Event()
        self._card_arrived = asyncio.Event()
        self._paused_since = self._resumed_at = float("-inf")

    def validate(self, name: str, parameters: Mapping[str, Any], force: bool) -> Command[Any]:
        """Returns the command. Raises UnsupportedError, UsageError or GuardError."""
        if not isinstance(name, str) or name not in self._commands:
            reader, hint = self._supervisor.name, suggestion(str(name), self._commands)
            raise UnsupportedError(f"{reader} has no command {name!r}; {hint}")
        command = self._commands[name].checked(dict(parameters), {"keys": self._keys()})
        require_force(self._driver, command, force)
        return command

    async def call(self, name: str, parameters: Mapping[str, Any], force: bool) -> Any:
        """Runs one vendor command. Raises as `validate` and `exclusive` do, or as the driver."""
        command = self.validate(name, parameters, force)
        async with self.exclusive(CALL_TIMEOUT, pauses=command.USES_CARD) as transaction:
            with self.counters.measure():
                return await transaction.execute(command, force)

    @asynccontextmanager
    async def transaction(self, request: TransactionRequest) -> AsyncIterator[Session]:
        """Selects a card for the block. Raises as `exclusive` and `Transaction.select` do."""
        give_up_at = monotonic() + request.wait
        while True:
            arrived = self._card_arrived
            async with self.exclusive(request.timeout, pauses=True) as transaction:
                if access := await self._select(transaction, request.uid, give_up_at):
                    verify = self._supervisor.settings.verify
                    card = CardOperations(access, self._keys, transaction.checkpoint, verify)
                    session = _CardSession(self, transaction, card)
                    try:
                        yield session
                    finally:
                        session.closed = True
                    return
            # The reader reports tags, and serves other callers, between two looks.
            with suppress(TimeoutError):
                await asyncio.wait_for(arrived.wait(), min(_LOOK_EVERY, give_up_at - monotonic()))

    def note_arrival(self) -> None:
        """Wakes the transactions that wait for a card."""
        self._card_arrived.set()
        self._card_arrived = asyncio.Event()

    @contextmanager
    def _holding_callers_back(self) -> Iterator[None]:
        """No caller gets the reader during this block. One that has it is not disturbed."""
        self._urgent += 1
        self._nothing_urgent.clear()
        try:
            yield
        finally:
            self._urgent -= 1
            if not self._urgent:
                self._nothing_urgent.set()

    @asynccontextmanager
    async def step(self, timeout: float, *, urgent: bool) -> AsyncIterator[None]:
        """Wraps one call of the driver that needs no card. Raises as `exclusive` does."""
        async with self.exclusive(timeout, pauses=False, urgent=urgent) as transaction:
            with self.counters.measure():
                async with transaction.step():
                    yield

    @asynccontextmanager
    async def exclusive(
        self, timeout: float, *, pauses: bool, urgent: bool = False
    ) -> AsyncIterator[Transaction]:
        """Waits up to `timeout` for the reader, and then holds it for up to `timeout`.

        With `pauses`, the reader reports no tags meanwhile. Raises BusyError, OfflineError, or
        UsageError if the reader is `listen_only`.
        """
        transaction = Transaction(self._supervisor)
        await self._acquire(transaction, timeout, pauses, urgent)
        expired = UsageError(f"the transaction ran past its timeout of {timeout:g} s")
        timer = asyncio.get_running_loop().call_later(timeout, transaction.end, expired)
        # Release when the reader is restored. After a timeout that is before the caller leaves
        # the block, and after a cancellation it is later.
        transaction.finished.add_done_callback(lambda _: self._release(pauses, urgent))
        try:
            if pauses:
                await transaction.pause()
            yield transaction
        finally:
            timer.cancel()
            transaction.end()
            await asyncio.shield(transaction.finished)

    async def _select(
        self, transaction: Transaction, uid: str | None, give_up_at: float
    ) -> CardAccess | None:
        """Returns None if the card is not there, and the caller still waits for it."""
        with self.counters.measure():
            try:
                return await transaction.select(uid)
            except (NoCardError, WrongCardError):
                if monotonic() >= give_up_at:
                    raise
        return None

    async def _acquire(
        self, transaction: Transaction, timeout: float, pauses: bool, urgent: bool
    ) -> None:
        supervisor = self._supervisor
        if supervisor.settings.listen_only:
            raise UsageError(f"{supervisor.name} is listen_only: nothing may be sent to it")
        if (self._urgent if urgent else self._waiting) >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} callers already wait for {supervisor.name}")
        self._waiting += 1
        try:
            async with asyncio.timeout(timeout):
                if urgent:
                    with self._holding_callers_back():
                        await supervisor.wait_started()
                        supervisor.require_online()
                        await self._reader_lock.acquire(on_loss=transaction.abort)
                else:
                    await self._acquire_in_order(transaction, pauses)
        except TimeoutError:
            raise BusyError(f"{supervisor.name} was not free within {timeout:g} s") from None
        finally:
            self._waiting -= 1

    async def _acquire_in_order(self, transaction: Transaction, pauses: bool) -> None:
        await self._queue_lock.acquire()
        try:
            await self._supervisor.wait_started()
            self._supervisor.require_online()
            if pauses:
                await self._break_if_due()
            await self._reader_lock.acquire(on_loss=transaction.abort)
            while self._urgent:
                self._reader_lock.release()
                await self._nothing_urgent.wait()
                await self._reader_lock.acquire(on_loss=transaction.abort)
        except BaseException:
            self._queue_lock.release()
            raise

    def _release(self, paused: bool, urgent: bool) -> None:
        if paused:
            self._resumed_at = monotonic()
        self._reader_lock.release()
        if not urgent:
            self._queue_lock.release()

    async def _break_if_due(self) -> None:
        length = min(self._supervisor.settings.hold * 1.1, _LONGEST_BREAK)
        remaining = self._resumed_at + length - monotonic()
        if remaining > 0:
            if monotonic() - self._paused_since < _BREAK_EVERY:
                return
            await asyncio.sleep(remaining)
        self._paused_since = monotonic()


class _CardSession(Session):
    """What a `Card` calls in this process: each call is one step of the transaction."""

    def __init__(self, queue: CommandQueue, transaction: Transaction, card: CardOperations) -> None:
        self.tag = card.tag
        self._validate = queue.validate
        self._counters = queue.counters
        self._transaction = transaction
        self._card = card

    async def perform(self, operation: Operation[R], progress: Progress | None = None) -> R:
        with self._counters.measure():
            async with self._transaction.step():
                return cast(R, await self._card.perform(operation, progress))

    async def call(self, command: str, parameters: Mapping[str, Any], force: bool) -> Any:
        validated = self._validate(command, parameters, force)
        with self._counters.measure():
            return await self._transaction.execute(validated, force)
