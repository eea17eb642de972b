"""The link to one reader: two contexts, each with a thread.

A call blocks while another thread waits on the same context. So one context waits for cards, and
the other runs commands.
"""

import asyncio
import threading
from collections.abc import Callable
from contextlib import closing
from functools import partial
from time import monotonic
from typing import Any, TypeVar

from readerd.drivers.pcsc.context import Context
from readerd.drivers.pcsc.libpcsclite import LibraryContext
from readerd.drivers.pcsc.settings import SIMULATOR_SCHEME, find_reader
from readerd.drivers.pcsc.simulated import SimulatedContext
from readerd.drivers.pcsc.watcher import Sighting, Watcher
from readerd.errors import OfflineError, ReaderdError, ReaderTimeoutError
from readerd.links.base import Link
from readerd.worker import Worker, run_alone

T = TypeVar("T")

CALL_TIMEOUT = 5.0
MAX_WAITING_SIGHTINGS = 256
NO_ANSWER = "pcscd does not answer, or another program keeps the card"
_CLOSED = "the connection to pcscd is closed"
_CLOSE_TIMEOUT = 0.3


def _open_context(port: str) -> Context:
    """Connects to pcscd, or to the port's simulator. It blocks, and raises OfflineError."""
    if port.startswith(SIMULATOR_SCHEME):
        return SimulatedContext(port.removeprefix(SIMULATOR_SCHEME))
    return LibraryContext()


class PcscLink(Link):
    """One reader of pcscd. No call of the library can be interrupted, so each has a timeout."""

    def __init__(self, port: str) -> None:
        super().__init__()
        self.reader = ""
        """pcscd's name for the reader."""
        self._port = port
        self._worker = Worker("pcsc")
        self._context: Context | None = None
        self._watch_context: Context | None = None
        self._watcher: Watcher | None = None
        self._watching: asyncio.Future[None] | None = None
        self._job: asyncio.Future[Any] | None = None
        self._is_closed = False

    @property
    def is_blocked(self) -> bool:
        """Whether one of its threads is still at work."""
        return any(job and not job.done() for job in (self._job, self._watching))

    @property
    def silence(self) -> float:
        """The seconds since the waiting thread last heard from pcscd."""
        return monotonic() - self._watcher.answered_at if self._watcher else 0.0

    async def open(self) -> None:
        """Connects and finds the reader. Raises OfflineError or ReaderTimeoutError."""
        try:
            await self._run(self._open)
        except BaseException:
            await self.close()
            raise

    def watch(self, on_sighting: Callable[[Sighting], None]) -> None:
        """Starts to report cards, on the event loop. Only the first call counts."""
        if self._watch_context and not self._watcher:
            self._watcher = Watcher(self._watch_context, self.reader)
            job = partial(self._watch, self._watcher, self._watch_context, on_sighting)
            self._watching = run_alone("pcsc-watch", job)
            self._watching.add_done_callback(self._on_watch_end)

    async def call(self, job: Callable[[Context], T]) -> T:
        """Runs the job in the command thread. Raises its error, or ReaderTimeoutError."""
        if self._context is None:
            raise OfflineError(_CLOSED)
        try:
            return await self._run(partial(job, self._context))
        except OfflineError as error:
            self.mark_lost(str(error))
            raise

    def release(self, reset: bool) -> None:
        """Gives the card back to other programs, once the call that is under way has ended."""
        if self._context and not self._is_closed:
            self._submit(partial(self._context.disconnect, reset))

    async def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        if self._watcher:
            self._watcher.is_stopped = True
        closed = self._submit(self._close)
        self._worker.stop()
        await asyncio.wait(filter(None, [closed, self._watching]), timeout=_CLOSE_TIMEOUT)

    async def _run(self, job: Callable[[], T]) -> T:
        try:
            async with asyncio.timeout(CALL_TIMEOUT):
                # Wait for an overdue job first, so that this one cannot run after its timeout.
                while self._job and not self._job.done():
                    await asyncio.wait([self._job])
                if self._is_closed:
                    raise OfflineError(_CLOSED)
                return await asyncio.shield(self._submit(job))
        except TimeoutError:
            raise ReaderTimeoutError(NO_ANSWER) from None

    def _submit(self, job: Callable[[], T]) -> asyncio.Future[T]:
        result = self._job = self._worker.run(job)
        # Fetch the error, or asyncio would log it if the caller has given up.
        result.add_done_callback(lambda done: done.exception())
        return result

    def _on_watch_end(self, done: asyncio.Future[None]) -> None:
        error = done.exception()
        is_expected = isinstance(error, ReaderdError)
        self.mark_lost(str(error) if is_expected else f"a fault in the driver: {error!r}")

    # These run in the threads.

    def _open(self) -> None:
        self._context = _open_context(self._port)
        self.reader = find_reader(self._port, self._context.readers())
        self._watch_context = _open_context(self._port)

    def _watch(
        self, watcher: Watcher, context: Context, on_sighting: Callable[[Sighting], None]
    ) -> None:
        room = threading.Semaphore(MAX_WAITING_SIGHTINGS)

        def deliver(sighting: Sighting) -> None:
            room.release()
            if not (self._is_closed or self.lost.done()):
                on_sighting(sighting)

        with closing(context):
            for sighting in watcher.sightings():
                room.acquire()
                self.lost.get_loop().call_soon_threadsafe(deliver, sighting)

    def _close(self) -> None:
        if self._watch_context and self._watcher:
            self._watch_context.cancel()
        elif self._watch_context:
            self._watch_context.close()
        if self._context:
            self._context.close()
