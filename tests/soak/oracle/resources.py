"""Memory, descriptors and tasks over the daemon's last process."""

from readerd.core.journal.backlog import MAX_RECENT

# The growth allowed: in total, and for each event until the journal's cache of recent ones is full.
# Resident memory stays high after a peak, such as a search for a port's holder. Objects do not.
_ALLOWED = {
    "descriptors": (0, 0),
    "tasks": (0, 0),
    "memory": (5_000_000, 3000),
    "objects": (3000, 20),
}


def compared(record):
    """The samples of the last process, in thirds: the one that counts as early, and the last.

    Early is after the window of recent events has filled, if the process is long enough for that.
    """
    own = [one for one in record.samples if one.process == record.samples[-1].process]
    warm = [one for one in own if one.events >= MAX_RECENT]
    own = warm if len(warm) >= len(own) / 3 and len(warm) >= 3 else own
    third = len(own) // 3
    return own[:third], own[len(own) - third :]


def judge_resources(record, _timelines, verdict):
    early, late = compared(record)
    if not early:
        verdict.find("error", None, "the last process was too short to show a leak")
        return
    filling = min(late[0].events, MAX_RECENT) - min(early[0].events, MAX_RECENT)
    for name, (slack, for_each_event) in _ALLOWED.items():
        # Compare minimums: a leak raises all samples, and recovery from a fault only some.
        first, last = (min(getattr(one, name) for one in part) for part in (early, late))
        if last - first > slack + for_each_event * filling:
            verdict.find(f"growing {name}", late[-1].time, f"from {first} to {last}")
