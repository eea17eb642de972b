"""A run and its verdict, as Markdown."""

from collections import Counter

from tests.soak.oracle.resources import compared

_FINDINGS_SHOWN = 40


def report(record, verdict):
    spans = Counter(span.kind for span in record.spans if span.kind != "start")
    writes = Counter(one.outcome for one in record.accesses if one.action == "write")
    stalled = sum(span.end - span.start for span in record.spans_of("stall"))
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
        "findings": len(verdict.findings),
    }
    lines = ["| What | Figure |", "|---|---|", *(f"| {k} | {v} |" for k, v in rows.items()), ""]
    lines += [f"- {kind}: {words}" for kind, words in verdict.findings[:_FINDINGS_SHOWN]]
    return "\n".join(lines)


def _levels(record):
    early, late = compared(record)
    if not early:
        return {}
    levels = {"minutes compared": f"{(late[-1].time - early[0].time) / 60:.1f}"}
    for name in ("memory", "objects", "descriptors", "tasks"):
        first, last = (min(getattr(one, name) for one in part) for part in (early, late))
        levels[f"{name}, early and late"] = f"{first:,} and {last:,}"
    return levels
