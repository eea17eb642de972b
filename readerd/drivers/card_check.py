"""Keeps a write that names no card from reaching one that came while readerd was stalled."""

from collections.abc import Awaitable, Callable
from time import monotonic

from readerd.drivers.access import before_writing
from readerd.errors import ReaderTimeoutError
from readerd.timers import timers

MAX_CHECKS = 4


async def check_again_after_stall(check: Callable[[], Awaitable[None]], checked_at: float) -> None:
    """Repeats the check of the card's uid, begun at `checked_at`, if a stall has made it old.

    Raises what `check` raises, or ReaderTimeoutError, with the outcome `not_written`.
    """
    with before_writing():
        for _ in range(MAX_CHECKS):
            if not timers().has_stalled_since(checked_at):
                return
            checked_at = monotonic()
            await check()
        raise ReaderTimeoutError("readerd keeps stalling, so the card may have been swapped")
