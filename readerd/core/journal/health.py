"""The journal's state for `status`, and rate-limited log messages about a full or slow disk."""

from math import inf
from time import monotonic

from readerd.log import get_logger

_WARNING_INTERVAL = 60.0


class Health:
    """Whether commits succeed. `state` is `ok`, `stalled` or `failing`."""

    def __init__(self) -> None:
        self.state = "ok"
        self.reason: str | None = None
        self.notice: str | None = None
        """Why a new journal began in this run. It is the `reason` while the state is `ok`."""
        self._warned_at: dict[str, float] = {}
        self._has_warned = False

    def set_ok(self) -> None:
        """Records a successful commit, and logs the recovery if the failure was logged."""
        if self._has_warned:
            get_logger().info("the journal is storing again")
        self.state, self.reason, self._has_warned = "ok", self.notice, False

    def set_fault(self, state: str, reason: str, bug: Exception | None = None) -> None:
        """Records a slow or failed commit. Warns of each state at most once a minute."""
        if (
            state != self.state
            and monotonic() > self._warned_at.get(state, -inf) + _WARNING_INTERVAL
        ):
            self._warned_at[state], self._has_warned = monotonic(), True
            get_logger().warning(
                "the journal cannot store; events go out without a seq", cause=reason, exc_info=bug
            )
        self.state, self.reason = state, reason
