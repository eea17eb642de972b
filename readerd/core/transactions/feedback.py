"""A reader's lights, sounds and relays."""

import asyncio
from contextlib import suppress

from readerd.core.supervision.supervisor import Supervisor
from readerd.core.transactions.command_queue import CALL_TIMEOUT, CommandQueue
from readerd.drivers.base import Driver
from readerd.errors import ReaderdError
from readerd.events import Signal

# Feedback that comes later than this would be taken for the answer to another tap.
_URGENT_TIMEOUT = 2.0
CLOSE_TIMEOUT = 0.2


class Feedback:
    """Sends signals and relay commands to one reader. Its reporting goes on meanwhile."""

    def __init__(self, supervisor: Supervisor, queue: CommandQueue) -> None:
        self._driver = supervisor.driver
        self._log = supervisor.log
        self._queue = queue
        self.can_signal = (
            type(self._driver).signal is not Driver.signal and not supervisor.settings.listen_only
        )
        self._next_answer: Signal | None = None
        self._answering: asyncio.Task[None] | None = None
        self._ending: asyncio.Task[None] | None = None

    async def signal(self, meaning: Signal, *, urgent: bool = False) -> None:
        """Starts a signal, in place of one that is showing. It ends by itself.

        Raises UnsupportedError, or as `CommandQueue.exclusive` and the driver do.
        """
        timeout = _URGENT_TIMEOUT if urgent else CALL_TIMEOUT
        async with self._queue.step(timeout, urgent=urgent):
            seconds = await self._driver.signal(meaning)
            if self._ending:
                self._ending.cancel()
            self._ending = None if seconds is None else asyncio.create_task(self._end(seconds))

    def answer(self, meaning: Signal) -> None:
        """Signals the decision on a tap, if the reader can. It neither waits nor raises.

        Only the latest answer waits its turn, so that many tags at once do not delay a relay.
        """
        if self.can_signal:
            self._next_answer = meaning
            if not self._answering or self._answering.done():
                self._answering = asyncio.create_task(self._answer())

    async def set_output(self, number: int, on: bool, seconds: float | None) -> None:
        """Switches a relay, ahead of waiting callers. Raises as `signal` does."""
        async with self._queue.step(_URGENT_TIMEOUT, urgent=True):
            await self._driver.set_output(number, on, seconds)

    async def close(self) -> None:
        """Ends a signal that is showing, so that the reader is not left with it."""
        if running := [
            task for task in (self._answering, self._ending) if task and not task.done()
        ]:
            for task in running:
                task.cancel()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._end(0), CLOSE_TIMEOUT)

    async def _answer(self) -> None:
        while meaning := self._next_answer:
            self._next_answer = None
            try:
                await self.signal(meaning, urgent=True)
            except ReaderdError as error:
                self._log.debug("could not signal the decision", cause=str(error))

    async def _end(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        try:
            async with self._queue.step(CALL_TIMEOUT, urgent=True):
                await self._driver.end_signal()
        except ReaderdError as error:
            self._log.debug("could not end the signal", cause=str(error))
