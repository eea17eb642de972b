"""A run and its verdict, as Markdown."""

from collections import Counter

from tests.soak.oracle.resources import compared
from tests.soak.oracle.timeline import periods
from tests.soak.oracle.verdict import describe
from tests.soak.record import STALLS
from tests.support.events import time_of

_FINDINGS_SHOWN = 40
_TRACE_BEFORE, _TRACE_AFTER = 8.0, 2.0


def report(record, verdict):
    spans = Counter(span.kind for span in record.spans if span.kind != "start")
    writes = Counter(one.outcome for one in record.accesses if one.action == "write")
    stalled = sum(end - start for start, end in periods(record.spans_of(*STALLS)).stretches)
    rows = {
        "seed": record.seed,
        "minutes": f"{(record.end - record.start) / 60:.1f}",
        **dict(sorted(spans.items())),
        "seconds stalled": f"{stalled:.1f}",
        "visits": len(record.visits),
        "events stored": len(record.journal),
        "unstored gaps": sum(event["kind"] == "unstored" for event in record.journal),
        "events live without a seq": sum(
            one.event["seq"] is None for one in record.deliveries["socket"]
        ),
        **{f"writes, {outcome}": count for outcome, count in writes.most_common()},
        **dict(sorted(verdict.counts.items())),
        **_levels(record),
        **dict(Counter(f"findings: {kind}" for kind, _ in verdict.findings)),
        "findings": len(verdict.findings),
    }
    lines = ["| What | Figure |", "|---|---|", *(f"| {k} | {v} |" for k, v in rows.items()), ""]
    lines += [f"- {kind}: {text}" for kind, text in verdict.findings[:_FINDINGS_SHOWN]]
    return "\n".join(lines)


def trace(record, reader, seconds):
    """One reader's cards, faults and events around a moment of the run, in order."""
    rows = [
        (one.start, one.end, f"card {one.uid}") for one in record.visits if one.reader == reader
    ]
    rows += [
        (one.start, one.end, f"{one.kind} {one.peer or ''}".strip())
        for one in record.spans
        if reader in one.readers or not one.readers
    ]
    events = (one for one in record.journal if one.get("reader") in (reader, None))
    rows += [(time_of(one), time_of(one), f"    {describe(one)}") for one in events]
    rows += [
        (one.time, one.time, f"    {one.switch} {'on' if one.on else 'off'}")
        for one in record.commands
        if record.switches[one.switch].reader == reader
    ]
    moment = record.start + seconds
    return "\n".join(
        f"{start - record.start:8.2f} {text}" + f" until {end - record.start:.2f}" * (end > start)
        for start, end, text in sorted(rows, key=lambda row: row[0])
        if moment - _TRACE_BEFORE < end and start < moment + _TRACE_AFTER
    )


def _levels(record):
    early, late = compared(record)
    if not early:
        return {}
    levels = {"minutes compared": f"{(late[-1].time - early[0].time) / 60:.1f}"}
    for name in ("memory", "objects", "descriptors", "tasks"):
        first, last = (min(getattr(one, name) for one in part) for part in (early, late))
        levels[f"{name}, early and late"] = f"{first:,} and {last:,}"
    return levels
