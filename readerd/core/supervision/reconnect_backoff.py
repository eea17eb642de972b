"""The reconnect policy of every family: exponential backoff between attempts to connect."""

FIRST_DELAY = 0.1
MAX_DELAY = 3.0
STABLE_AFTER = 10.0


class Backoff:
    """The delays between one reader's attempts to connect."""

    def __init__(self) -> None:
        self._delay = FIRST_DELAY

    def advance(self, *, was_online: bool, lasted: float) -> float:
        """Returns the seconds to wait after an attempt that `lasted` so many seconds.

        The delay doubles each time. Only a stable connection resets it, so that a reader that
        fails right after each set-up is not retried at full speed.
        """
        if was_online and lasted > STABLE_AFTER:
            self._delay = FIRST_DELAY
        delay, self._delay = self._delay, min(2 * self._delay, MAX_DELAY)
        return delay
