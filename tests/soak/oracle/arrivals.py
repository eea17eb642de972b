"""What arrivals say beyond their uid: the decision, and the data from the card."""

from tests.soak.oracle.verdict import describe
from tests.support.events import time_of

READ_TIME = 1.0
"""A card that lies this long after its arrival, undisturbed, must have been read."""


def judge_arrivals(record, timelines, verdict):
    for event in (*record.journal, *record.unstored().values()):
        if event["kind"] == "arrived":
            _judge_decision(record, event, verdict)
            if record.readers[event["reader"]].reads:
                _judge_data(record, timelines[event["reader"]], event, verdict)


def _judge_decision(record, event, verdict):
    right = (None, None)
    if record.readers[event["reader"]].decides:
        denial = {True: None, False: "not_allowed", None: "unknown"}[
            record.listed.get(event["uid"])
        ]
        right = ("denied" if denial else "granted", denial)
        verdict.counts[f"arrivals {right[0]}"] += 1
    if (event["access"], event["denial"]) != right:
        verdict.find("wrong decision", time_of(event), f"{describe(event)} is {event['access']}")


def _judge_data(record, line, event, verdict):
    time, data = time_of(event), event["data"] or {}
    if "error" not in data:
        verdict.counts["arrivals with data"] += 1
        if data != {"hex": record.data.get(event["uid"])}:
            verdict.find("wrong data", time, f"{describe(event)} has {data}")
    elif not line.busy.touch(time, time + READ_TIME) and any(
        visit.uid == event["uid"] and visit.start <= time <= visit.end - READ_TIME
        for visit in record.visits
    ):
        verdict.find("card not read", time, f"{describe(event)}: {data['error']}")
