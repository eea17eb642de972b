"""At start, records what the last run could not: its lost events, and its tags' departures."""

from readerd.core.journal.clock import SECOND
from readerd.core.journal.lock_file import LockFile
from readerd.core.journal.queries import Saved
from readerd.core.journal.recorder import Recorder

# A `restart` departure is a copy of its arrival, without the fields that only an arrival has.
_ARRIVAL_ONLY = {"delay", "access", "denial", "data", "verified"}


def end_last_run(recorder: Recorder, saved: Saved, lock: LockFile | None) -> None:
    """Records an `unstored` gap if events were lost, and a departure for each open arrival."""
    last_tick = saved.extent.last_tick
    if lock and lock.unstored_tick > last_tick:
        recorder.add(recorder.stamper.gap("unstored"))
        recorder.tags.adopt(entry for entry in lock.tags if entry.tick > last_tick)
    for arrival, tick in recorder.tags.arrivals():
        # The dwell ends at the last commit, since nothing later is known of that run.
        dwell = round(max(0, saved.mark.tick - tick) / SECOND, 3)
        fields = dict.fromkeys(_ARRIVAL_ONLY) | recorder.stamper.stamp()
        fields.update(kind="departed", reason="restart", dwell=dwell)
        recorder.add(arrival.model_copy(update=fields))
