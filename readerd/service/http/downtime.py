"""Records when the daemon was down, so that the dashboard does not show it as a quiet time.

Every commit stores its own time, and a stop makes a last commit. So a downtime lasts from the
last commit of one run to the start of the next. A heartbeat keeps that commit recent.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from pydantic import TypeAdapter, ValidationError

from readerd.core.journal import Journal
from readerd.events import Time, format_time
from readerd.values import Record

HEARTBEAT = 60.0
MAX_DOWNTIMES = 50
_DOWNTIMES_NOTE = "http.downtimes"
_HEARTBEAT_NOTE = "http.heartbeat"  # a time while the daemon runs, and empty after a stop


class Downtime(Record):
    """The time between two runs of the daemon."""

    start: Time
    """When it was last known to run. A crash came up to a minute later."""
    end: Time
    crashed: bool
    """Whether the run ended without a stop, as in a crash or a power cut."""


_DOWNTIMES = TypeAdapter(list[Downtime])


@contextmanager
def recording_downtime(journal: Journal, started: datetime) -> Iterator[list[Downtime]]:
    """Yields the latest downtimes, oldest first, and keeps the heartbeat during the block."""
    try:
        downtimes = _DOWNTIMES.validate_json(journal.recall(_DOWNTIMES_NOTE) or "[]")
    except ValidationError:
        downtimes = []
    if ended := journal.previous_run_ended:
        # A machine without a clock battery can start at an earlier time than it stopped.
        start, crashed = min(ended, started), bool(journal.recall(_HEARTBEAT_NOTE))
        downtimes.append(Downtime(start=start, end=started, crashed=crashed))
        del downtimes[:-MAX_DOWNTIMES]
        journal.remember(_DOWNTIMES_NOTE, _DOWNTIMES.dump_json(downtimes).decode())
    beating = asyncio.create_task(_beat(journal), name="readerd:heartbeat")
    try:
        yield downtimes
    finally:
        beating.cancel()
        journal.remember(_HEARTBEAT_NOTE, "", within=HEARTBEAT)  # shares the last commit


async def _beat(journal: Journal) -> None:
    while True:
        journal.remember(_HEARTBEAT_NOTE, format_time(datetime.now(UTC)))
        await asyncio.sleep(HEARTBEAT)
