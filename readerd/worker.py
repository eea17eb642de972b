"""Daemon threads for blocking work that may never end.

The pools of asyncio and anyio are joined at exit, so with them a stalled disk or a silent name
server would keep the process alive.
"""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class Worker:
    """Runs jobs in order in one daemon thread, which starts with the first job."""

    def __init__(self, name: str, *, inline: bool = False) -> None:
        """With `inline`, jobs run on the event loop. Use that only for jobs that never block."""
        self._name = f"readerd:{name}"
        self._inline = inline
        self._jobs: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None] | None = None

    def run(self, job: Callable[[], T]) -> asyncio.Future[T]:
        """Queues the job. Cancelling the future skips the job if it has not started."""
        loop = asyncio.get_running_loop()
        result: asyncio.Future[T] = loop.create_future()
        if self._inline:
            loop.call_soon(lambda: _complete(result, *_attempt(job)))
            return result
        if self._jobs is None:
            self._jobs = SimpleQueue()
            threading.Thread(target=_work, args=[self._jobs], name=self._name, daemon=True).start()
        self._jobs.put((job, result))
        return result

    def stop(self) -> None:
        """Lets the thread end once the queued jobs are done."""
        if self._jobs:
            self._jobs.put(None)
            self._jobs = None


def run_alone(name: str, job: Callable[[], T]) -> asyncio.Future[T]:
    """Runs the job in a new thread, so that it neither waits for other jobs nor delays them."""
    worker = Worker(name)
    result = worker.run(job)
    worker.stop()
    return result


def _work(jobs: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None]) -> None:
    for job, result in iter(jobs.get, None):
        if not result.cancelled():
            outcome = _attempt(job)
            with suppress(RuntimeError):  # the loop has closed
                result.get_loop().call_soon_threadsafe(_complete, result, *outcome)


def _attempt(job: Callable[[], T]) -> tuple[T | None, Exception | None]:
    try:
        return job(), None
    except Exception as error:
        return None, error


def _complete(result: asyncio.Future[Any], value: object, error: Exception | None) -> None:
    if result.cancelled():
        return
    if error:
        result.set_exception(error)
    else:
        result.set_result(value)
