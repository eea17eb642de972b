"""Measures what the machine's load does to a run."""

import asyncio
from collections import deque
from pathlib import Path
from time import time

from tests.soak.record import Span

STALL = 0.15
OVERLOAD = 0.5
"""The share of a second for which a process must be kept from a core, in waits of any length."""
_TICK = 0.05


async def watch_for_stalls(daemon, record):
    """Records when the simulators ran late, or the kernel kept them or the daemon from a core.

    A daemon that blocks its own loop, or is slow by itself, shows as neither and gets no excuse.
    """

    def note(kind, start):
        record.spans.append(Span(kind, list(record.readers), start, now))

    waits, recent = _Waits(), deque()
    while True:
        began = time()
        await asyncio.sleep(_TICK)
        now, of_daemon, of_simulators = time(), waits.take(daemon.pid), waits.take("self")
        if now - began - _TICK > STALL:
            note("simulator stall", began)
        if of_daemon > STALL:
            note("starved daemon", min(began, now - of_daemon))
        recent.append((began, max(of_daemon, of_simulators)))
        while recent and recent[0][0] < now - 1:
            recent.popleft()
        if sum(lost for _, lost in recent) > OVERLOAD:
            note("overload", recent[0][0])
            recent.clear()


class _Waits:
    """The time that processes have spent in the kernel's run queue."""

    def __init__(self):
        self._totals = {}

    def take(self, pid):
        """Returns the seconds since the last call for this process."""
        try:
            total = int(Path(f"/proc/{pid}/schedstat").read_text().split()[1]) / 1e9
        except OSError:
            return 0.0
        before, self._totals[pid] = self._totals.get(pid, total), total
        return total - before
