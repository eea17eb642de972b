"""Compares what the simulators did with what each consumer got. It reads only the record."""

from tests.soak.oracle.cards import judge_cards
from tests.soak.oracle.delivery import judge_delivery
from tests.soak.oracle.resources import judge_resources
from tests.soak.oracle.tags import judge_tags
from tests.soak.oracle.timeline import timelines
from tests.soak.oracle.verdict import Verdict


def judge(record):
    verdict, lines = Verdict(record.start), timelines(record)
    for mishap in record.mishaps:
        verdict.find("mishap", None, mishap)
    judge_tags(record, lines, verdict)
    judge_delivery(record, verdict)
    judge_cards(record, lines, verdict)
    judge_resources(record, verdict)
    return verdict
