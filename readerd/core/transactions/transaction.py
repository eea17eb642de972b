"""One caller's exclusive use of a reader, and restoring the reader afterwards."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from readerd.command import Command, R
from readerd.core.supervision.supervisor import Supervisor
from readerd.drivers.access import CardAccess, before_writing, require_uid
from readerd.drivers.base import Driver
from readerd.errors import GuardError, OfflineError, ReaderdError, UsageError

# The event loop holds only weak references to tasks.
_cleanups: set[asyncio.Task[None]] = set()


def require_force(driver: Driver[Any, Any], command: Command[Any], force: bool) -> None:
    """Raises GuardError if the command is dangerous and `force` is not set."""
    if (danger := driver.danger(command)) and not force:
        raise GuardError(f"{command.NAME} needs force: {danger}")


class Transaction:
    """The driver calls of one caller: a single command, or any number of steps on one card.

    It does not manage the reader lock. `CommandQueue` holds that until `finished` is done.
    """

    def __init__(self, supervisor: Supervisor) -> None:
        self.finished: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        """Done once the transaction has ended and the reader is restored. Never cancel it."""
        self._supervisor = supervisor
        self._driver = supervisor.driver
        self._step_lock = asyncio.Lock()
        self._access: CardAccess | None = None
        self._paused = False
        self._needs_set_up = False
        self._lost = False
        self._end_error: ReaderdError | None = None

    @asynccontextmanager
    async def step(self) -> AsyncIterator[None]:
        """Wraps one use of the driver. `end` lets it finish, so that no write is cut in two.

        Raises the error given to `end`, or OfflineError.
        """
        async with self._step_lock:
            if self._end_error:
                raise type(self._end_error)(str(self._end_error), outcome="not_written")
            self._supervisor.require_online()
            try:
                yield
            except asyncio.CancelledError:
                if self._access:
                    self._access.disturbed()
                raise

    def checkpoint(self) -> None:
        """Raises OfflineError if the reader was lost or is being stopped.

        A long step calls this between units, because a stop leaves the driver little time.
        """
        if self._lost:
            raise self._offline_error()

    async def pause(self) -> None:
        """Suspends presence and the reader's own reporting until the transaction ends."""
        async with self.step():
            self._paused = True
            self._supervisor.pause_presence()
            await self._driver.pause()

    async def select(self, uid: str | None) -> CardAccess:
        """Selects the card. Raises NoCardError, or WrongCardError if it is not `uid`."""
        async with self.step():
            self._access = await self._driver.select(uid)
            require_uid(self._access.tag, uid)
            return self._access

    async def execute(self, command: Command[R], force: bool) -> R:
        """Runs a vendor command. Raises GuardError, or the driver's error."""
        async with self.step():
            # Check again: the danger depends on the reader's state, which may have changed.
            require_force(self._driver, command, force)
            if command.UNSETTLES:
                self._needs_set_up = True
                self._supervisor.pause_presence()
            if self._access and (command.USES_CARD or command.UNSETTLES):
                self._access.disturbed()
            if not force:
                with before_writing():
                    if danger := await self._driver.card_danger(command):
                        raise GuardError(f"{command.NAME} needs force: {danger}")
            return await self._driver.execute(command)

    def end(self, error: ReaderdError | None = None) -> None:
        """Refuses later steps with `error`, and restores the reader. Only the first call counts.

        The restoring runs in its own task, so that it continues if the caller is cancelled.
        """
        if self._end_error is None:
            self._end_error = error or UsageError("the transaction is over")
            cleanup = asyncio.create_task(self._clean_up())
            _cleanups.add(cleanup)
            cleanup.add_done_callback(_cleanups.discard)
            cleanup.add_done_callback(lambda _: self.finished.set_result(None))

    def abort(self) -> None:
        """Ends the transaction because the reader is offline. Nothing more is sent."""
        self._lost = True
        self.end(self._offline_error())

    def _offline_error(self) -> OfflineError:
        return OfflineError(f"{self._supervisor.name} is offline: {self._supervisor.reason}")

    async def _clean_up(self) -> None:
        try:
            async with self._step_lock:
                await self._restore_reader()
        except Exception:
            self._supervisor.log.exception("a fault in the driver")
        finally:
            if self._paused or self._needs_set_up:
                self._supervisor.resume_presence(self._access.tag.uid if self._access else None)

    async def _restore_reader(self) -> None:
        # A lost reader is restored by its next set-up, and a stopped one by `Driver.shut_down`.
        if self._access and not self._lost:
            with suppress(ReaderdError):
                await self._access.close()
        if self._paused and not self._lost:
            try:
                await self._driver.resume()
            except ReaderdError:
                self._needs_set_up = True
        if self._needs_set_up and not self._lost:
            await self._supervisor.set_up_again()
