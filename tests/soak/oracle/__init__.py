"""Compares what the simulators did with what each consumer got. It reads only the record."""

from tests.soak.oracle.arrivals import judge_arrivals
from tests.soak.oracle.cards import judge_cards
from tests.soak.oracle.delivery import judge_delivery
from tests.soak.oracle.resources import judge_resources
from tests.soak.oracle.switches import judge_switches
from tests.soak.oracle.tags import judge_tags
from tests.soak.oracle.timeline import timelines
from tests.soak.oracle.verdict import Verdict

ORACLES = (judge_tags, judge_arrivals, judge_switches, judge_delivery, judge_cards, judge_resources)
"""Each takes the record, the readers' timelines by name, and the verdict to add findings to."""


def judge(record):
    verdict, lines = Verdict(record.start), timelines(record)
    for error in record.errors:
        verdict.find("error", None, error)
    for oracle in ORACLES:
        oracle(record, lines, verdict)
    return verdict
