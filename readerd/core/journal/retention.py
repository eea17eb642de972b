"""Retention: prunes old events by `keep` and `max_size`, and erases their bytes."""

from math import inf
from sqlite3 import Connection

from readerd.config.journal import JournalSettings
from readerd.core.journal.clock import SECOND
from readerd.core.journal.files import checkpoint
from readerd.core.journal.queries import Extent, read_extent

# One commit prunes about this many events, so that pruning does not delay new ones.
PRUNE_STEP = 1000
_MAX_PRUNING_DELAY = 60.0
_MAX_ERASING_DELAY = 3600.0


class Eraser:
    """Erases the bytes of pruned events, which stay in the file and its log until a checkpoint.

    A checkpoint rewrites many pages, so to limit disk wear this makes at most one an hour.
    """

    def __init__(self, settings: JournalSettings) -> None:
        self._interval = min(_MAX_ERASING_DELAY, settings.keep / 10)
        # Assume that nothing is erased yet: after a crash, the log may hold any pruned event.
        self._erased_before = 1
        self._not_before = -inf

    def until_due(self, extent: Extent, now: int) -> float:
        """Returns the seconds from the tick `now` until erasing is due."""
        if extent.first_seq == self._erased_before:
            return inf
        return max(0, self._not_before - now / SECOND)

    def erase_if_due(self, db: Connection, extent: Extent, now: int) -> None:
        """Erases if that is due. If a long read such as a backup blocks it, retries in a minute."""
        if self.until_due(extent, now) == 0:
            pause = min(_MAX_PRUNING_DELAY, self._interval)
            if checkpoint(db):
                self._erased_before, pause = extent.first_seq, self._interval
            self._not_before = now / SECOND + pause


def until_pruning(settings: JournalSettings, extent: Extent, now: int) -> float:
    """Returns the seconds from the tick `now` until pruning is due."""
    if _is_too_large(extent, settings.size_limit()):
        return 0
    if extent.first_tick is None:
        return inf
    # Wait a little past `keep`, so that events are pruned in groups and an idle process sleeps.
    delay = min(_MAX_PRUNING_DELAY, settings.keep / 10)
    return (extent.first_tick - now) / SECOND + settings.keep + delay


def prune(db: Connection, settings: JournalSettings, now: int, added: int) -> Extent:
    """Prunes one step, if that is due. The step grows with the number of events just `added`."""
    extent, max_size, step = read_extent(db), settings.size_limit(), PRUNE_STEP + 2 * added
    if until_pruning(settings, extent, now) > 0:
        return extent
    stop, expired = extent.first_seq + step, max(0, now - int(settings.keep * SECOND))
    db.execute("DELETE FROM events WHERE seq < ? AND tick < ?", (stop, expired))
    while (extent := read_extent(db)).size > max_size:
        if extent.first_seq > min(extent.last_seq, stop):
            break
        twentieth = (extent.last_seq - extent.first_seq) // 20
        db.execute("DELETE FROM events WHERE seq <= ?", (extent.first_seq + min(twentieth, step),))
    # Shrink the file if its free pages keep it above the limit.
    excess = min(extent.spare, extent.size + extent.spare - max_size)
    for _ in range(min(2 * step, -(-excess // extent.page_size))):
        db.execute("PRAGMA incremental_vacuum(1)").fetchall()
    return read_extent(db)


def _is_too_large(extent: Extent, max_size: int) -> bool:
    can_shrink = extent.spare > 0 or extent.first_seq <= extent.last_seq
    return can_shrink and extent.size + extent.spare > max_size
