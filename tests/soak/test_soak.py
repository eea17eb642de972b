"""One minute of the soak."""

import pytest

from tests.soak.oracle import judge
from tests.soak.report import report
from tests.soak.run import soak

FAULTS = {"kill", "unplug", "power cut", "noise", "reload", "full disk", "subscriber away"}


@pytest.mark.timeout(400)
async def test_one_minute_of_faults_gives_no_finding(tmp_path):
    record = await soak(tmp_path, minutes=1, seed=2)
    record.save(tmp_path / "record.json.gz")
    verdict = judge(record)
    assert not verdict.findings, f"{tmp_path}\n{report(record, verdict)}"
    kinds = {span.kind for span in record.spans}
    assert kinds >= FAULTS | {"process stop", "converter stall", "cut line", "peer fault"}
    assert kinds & {"broker stop", "broker freeze"}
    assert kinds & {"late replies", "long noise"}
    arrived = {event["reader"] for event in record.journal if event["kind"] == "arrived"}
    assert arrived == set(record.readers)
    assert {one.switch for one in record.commands if one.on} == set(record.switches)
    assert verdict.counts["arrivals with data"]
    assert any((one.action, one.outcome) == ("write", "done") for one in record.accesses)
