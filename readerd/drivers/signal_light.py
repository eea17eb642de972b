"""Signals for a reader whose light stays as it was last set."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from time import monotonic
from typing import Generic, TypeVar

from readerd.errors import CardError, ReaderError, UnsupportedError
from readerd.events import Signal

C = TypeVar("C")

# Seconds by which the hub's call of `end_signal` may be late before the light counts as stuck.
_OVERDUE = 1.0


class SignalLight(Generic[C]):
    """Shows signals, and restores the idle light if a fault kept a signal from ending."""

    def __init__(
        self,
        signals: Mapping[Signal, tuple[C, float]],
        idle: C,
        run: Callable[[C], Awaitable[object]],
    ) -> None:
        """`signals` has each signal's command and its length in seconds. `run` sends a command."""
        self.idle = idle
        self._signals = signals
        self._run = run
        self._stuck_at: float | None = None

    async def show(self, meaning: Signal) -> float:
        """Starts the signal, and returns its length."""
        command, seconds = self._signals[meaning]
        # Note it first: the reader may obey although its reply is lost.
        self._stuck_at = monotonic() + seconds + _OVERDUE
        await self._run(command)
        return seconds

    async def end(self) -> None:
        """Sets the idle light."""
        await self._run(self.idle)
        self._stuck_at = None

    def invalidate(self) -> None:
        """The light's state is unknown, so the next `end_if_stuck` sets it."""
        self._stuck_at = 0.0

    async def end_if_stuck(self) -> None:
        """Sets the idle light if a signal should have ended. Raises LinkError."""
        if self._stuck_at is not None and monotonic() >= self._stuck_at:
            self._stuck_at = None  # try once, so that a reader that ignores it stays online
            with suppress(ReaderError, CardError, UnsupportedError):
                await self.end()
