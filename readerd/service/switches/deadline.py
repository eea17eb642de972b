"""A deadline that also holds when the process was stopped, or the machine suspended."""

import asyncio
import types
from collections.abc import Coroutine, Generator
from typing import Any

from readerd.clock import uptime


@types.coroutine
def run_before(deadline: float, work: Coroutine[Any, Any, None]) -> Generator[Any, None, None]:
    """Awaits `work`, but cancels it instead of resuming it once `uptime` is past `deadline`.

    Raises TimeoutError then. Use it within `asyncio.timeout`, which ends a long wait. That alone
    is not enough: after a stall, the event loop may resume `work` before it fires the timer, and
    `work` would send its request.
    """
    error: BaseException | None = None
    is_overdue = False
    while True:
        try:
            awaited = work.send(None) if error is None else work.throw(error)
        except StopIteration:
            return
        except asyncio.CancelledError:
            task = asyncio.current_task()
            if is_overdue and task and not task.cancelling():
                raise TimeoutError from None
            raise
        try:
            error = None
            yield awaited
        except BaseException as thrown:
            error = thrown
        # Cancel only once, so that `work` can await while it cleans up.
        if not is_overdue and uptime() >= deadline:
            is_overdue, error = True, asyncio.CancelledError()
