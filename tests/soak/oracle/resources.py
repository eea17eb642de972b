"""Memory, descriptors and tasks over the daemon's last life."""

from readerd.core.journal.backlog import MAX_RECENT

# What may be added, in all and for each event until the journal's window of recent ones is full.
# Resident memory keeps the mark of a peak, such as a look at who holds a port. Objects do not.
_ALLOWED = {
    "descriptors": (0, 0),
    "tasks": (0, 0),
    "memory": (5_000_000, 3000),
    "objects": (3000, 20),
}


def compared(record):
    """The censuses of the last life, in thirds: the one that counts as early, and the last.

    Early is after the window of recent events has filled, if the life is long enough for that.
    """
    own = [one for one in record.censuses if one.life == record.censuses[-1].life]
    warm = [one for one in own if one.events >= MAX_RECENT]
    own = warm if len(warm) >= len(own) / 3 and len(warm) >= 3 else own
    third = len(own) // 3
    return own[:third], own[len(own) - third :]


def judge_resources(record, verdict):
    early, late = compared(record)
    if not early:
        verdict.find("mishap", None, "the last life was too short to show a leak")
        return
    filling = min(late[0].events, MAX_RECENT) - min(early[0].events, MAX_RECENT)
    for name, (slack, for_each_event) in _ALLOWED.items():
        # A leak lifts the floor; a fault that is still being mended lifts only single figures.
        first, last = (min(getattr(one, name) for one in part) for part in (early, late))
        if last - first > slack + for_each_event * filling:
            verdict.find(f"growing {name}", late[-1].time, f"from {first} to {last}")
