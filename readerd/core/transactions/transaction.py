"""One caller's time with a reader, and putting the reader back in order afterwards."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from readerd.command import Command, R
from readerd.core.supervision.supervisor import Supervisor
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.base import Driver
from readerd.errors import GuardError, OfflineError, ReaderdError, UsageError

# The loop holds only weak references to tasks.
_endings: set[asyncio.Task[None]] = set()


def require_force(driver: Driver[Any, Any], command: Command[Any], force: bool) -> None:
    if (danger := driver.danger(command)) and not force:
        raise GuardError(f"{command.NAME} needs force: {danger}")


class Turn:
    """Made while holding the supervisor's turn. `release` is called when all is restored."""

    def __init__(self, supervisor: Supervisor, timeout: float, release: Callable[[], None]) -> None:
        self._supervisor = supervisor
        self._driver = supervisor.driver
        self._release = release
        self._busy = asyncio.Lock()
        self._access: CardAccess | None = None
        self._paused = False
        self._unsettled = False
        self._lost = False
        self._over: ReaderdError | None = None
        self._ending: asyncio.Task[None] | None = None
        expired = UsageError(f"the transaction ran past its timeout of {timeout:g} s")
        self._deadline = asyncio.get_running_loop().call_later(timeout, self.end, expired)
        supervisor.on_loss = self._on_loss

    @asynccontextmanager
    async def step(self) -> AsyncIterator[None]:
        """One use of the driver. A deadline lets it finish, so that no write is cut in two."""
        async with self._busy:
            if self._over:
                raise type(self._over)(str(self._over), outcome="not_written")
            self._supervisor.require_online()
            try:
                yield
            except asyncio.CancelledError:
                if self._access:
                    self._access.disturbed()
                raise

    def checkpoint(self) -> None:
        """For a long step. At a stop, the driver needs its short time to restore the reader."""
        if self._lost:
            raise self._offline()

    async def pause(self) -> None:
        async with self.step():
            self._paused = True
            self._supervisor.sightings.pause()
            await self._driver.pause()

    async def select(self, uid: str | None) -> CardAccess:
        async with self.step():
            self._access = await self._driver.select(uid)
            require_uid(self._access.tag, uid)
            return self._access

    async def execute(self, command: Command[R], force: bool) -> R:
        async with self.step():
            # While it waited, the danger may have changed with the reader's state.
            require_force(self._driver, command, force)
            if command.UNSETTLES:
                self._unsettled = True
                self._supervisor.sightings.pause()
            if self._access and (command.USES_CARD or command.UNSETTLES):
                self._access.disturbed()
            return await self._driver.execute(command)

    def end(self, why: ReaderdError) -> asyncio.Task[None]:
        """Later steps raise `why`. Only the first call counts."""
        if self._ending is None:
            self._over = why
            self._deadline.cancel()
            self._ending = asyncio.create_task(self._finish())
            _endings.add(self._ending)
            self._ending.add_done_callback(_endings.discard)
        return self._ending

    def _on_loss(self) -> None:
        self._lost = True
        self.end(self._offline())

    def _offline(self) -> OfflineError:
        return OfflineError(f"{self._supervisor.name} is offline: {self._supervisor.reason}")

    async def _finish(self) -> None:
        try:
            async with self._busy:
                await self._restore()
        except Exception:
            self._supervisor.sightings.log.exception("a fault in the driver")
        finally:
            if self._paused or self._unsettled:
                self._supervisor.sightings.resume(self._access.tag.uid if self._access else None)
            self._supervisor.on_loss = None
            self._release()

    async def _restore(self) -> None:
        # After a loss, set-up restores the reader; at a stop, the driver's shut_down does.
        if self._access and not self._lost:
            with suppress(ReaderdError):
                await self._access.close()
        if self._paused and not self._lost:
            try:
                await self._driver.resume()
            except ReaderdError:
                self._unsettled = True
        if self._unsettled and not self._lost:
            await self._supervisor.set_up_again()
