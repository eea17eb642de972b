"""The cards' memories, against what was asked and what the daemon answered."""

from collections import defaultdict

from tests.soak.oracle.timeline import periods

SETTLE = 0.5
"""A transaction must succeed if its card had lain there this long, and nothing disturbed it."""


def judge_cards(record, timelines, verdict):
    unexplained = defaultdict(dict, {uid: dict(own) for uid, own in record.changes.items()})
    for access in record.accesses:
        family = record.readers[access.reader].family
        verdict.counts[f"{family} writes done"] += (access.action, access.outcome) == (
            "write",
            "done",
        )
        where = f"byte {access.offset} of {access.uid} on {access.reader}"
        if access.action == "read":
            if access.data != access.old:
                verdict.find("wrong read", access.time, f"{where}: {access.data}")
        elif access.outcome is None:
            verdict.find("no outcome", access.time, f"for a failed write at {where}")
        elif not _matches_outcome(access, unexplained[access.uid]):
            verdict.find("changed card", access.time, f"{where}, with outcome {access.outcome}")
    for uid, changes in unexplained.items():
        if changes:
            verdict.find("changed card", None, f"{uid} from byte {min(changes)}, with no write")
    for failure in record.failures:
        if _had_no_cause(record, timelines[failure.reader], failure):
            text = f"{failure.uid} on {failure.reader}: {failure.error}"
            verdict.find("failed transaction", failure.start, text)


def _matches_outcome(write, changes):
    """Takes the write's bytes out of `changes`."""
    old, new = bytes.fromhex(write.old), bytes.fromhex(write.data)
    now = bytes(changes.pop(write.offset + index, byte) for index, byte in enumerate(old))
    sure = {"done": len(new), "not_written": 0}.get(write.outcome, write.written)
    if write.outcome != "unknown":
        return now == new[:sure] + old[sure:]
    either = zip(now, old, new, strict=True)
    return now[:sure] == new[:sure] and all(byte in options for byte, *options in either)


def _had_no_cause(record, line, failure):
    start, end = failure.start - SETTLE, failure.end
    lay_there = any(
        visit.uid == failure.uid and visit.start <= start and end <= visit.end
        for visit in record.visits
    )
    disturbed = line.down | periods(line.of("noise", "lost reply"))
    return lay_there and not disturbed.touch(start, end)
