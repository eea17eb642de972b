"""The limits on remote commands, which are the same however a command comes."""

import asyncio
from collections import deque
from time import monotonic
from weakref import WeakKeyDictionary

from readerd.core.engine import Engine
from readerd.core.supervision.supervisor import Supervisor
from readerd.errors import BusyError
from readerd.events import Signal
from readerd.timers import timers

RATE_LIMIT = 5
RATE_WINDOW = 5.0
SIGNAL_TIMEOUT = 2.0
MAX_STALL = 2.0
CATCH_UP_TIME = 1.0
"""After a stall or a start, commands that waited in a connection are read within this time."""


class RateLimit:
    """Lets RATE_LIMIT commands to one reader or switch pass in any RATE_WINDOW seconds."""

    def __init__(self) -> None:
        self._passed: deque[float] = deque(maxlen=RATE_LIMIT)

    def count(self, target: str) -> None:
        """Counts one command. Raises BusyError, and does not count it, if it is one too many."""
        now = monotonic()
        if len(self._passed) == RATE_LIMIT and now - self._passed[0] < RATE_WINDOW:
            raise BusyError(f"{target} takes at most {RATE_LIMIT} commands in {RATE_WINDOW:g} s")
        self._passed.append(now)


def refuse_after_stall() -> None:
    """Raises BusyError if a command may have waited in its connection while the daemon stood still.

    Its sender has given up by then, and nobody may be at the door.
    """
    began = timers().long_stall_start(ended_within=CATCH_UP_TIME)
    if began is not None and (age := timers().age(began)) > MAX_STALL:
        raise BusyError(f"the daemon was stalled, so the command may be {age:.0f} s old")


_signal_limits: WeakKeyDictionary[Supervisor, RateLimit] = WeakKeyDictionary()


async def remote_signal(engine: Engine, reader: str, meaning: Signal) -> None:
    """Signals a reader, now or not at all. Raises BusyError, or as `Engine.signal` does."""
    refuse_after_stall()
    _signal_limits.setdefault(engine.supervisor(reader), RateLimit()).count(reader)
    try:
        async with asyncio.timeout(SIGNAL_TIMEOUT):
            await engine.signal(reader, meaning)
    except TimeoutError:
        raise BusyError(f"{reader} was not free within {SIGNAL_TIMEOUT:g} s") from None
