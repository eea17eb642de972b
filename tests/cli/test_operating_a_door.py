"""The commands with which an operator works a door and looks after it."""

import json
from contextlib import asynccontextmanager
from types import SimpleNamespace

from readerd.api.hub import Hub
from readerd.api.status import OutputStatus
from readerd.cli.commands.status import status_lines
from readerd.config.load import load_config
from readerd.diagnosis.doctor.daemon_running import check_running
from readerd.diagnosis.inspectors import Inspectors
from readerd.diagnosis.machine import Machine
from readerd.service.daemon import serving
from readerd.testing import SchlegelSimulator
from tests.support.endpoint import endpoint
from tests.support.machine import in_process
from tests.support.process import write_config
from tests.support.waiting import next_event, until

STAFF = "uid,name,groups\nDB09746D,Ada,staff\n"


@asynccontextmanager
async def door(folder):
    (folder / "staff.csv").write_text(STAFF)
    async with SchlegelSimulator() as reader, endpoint() as relay, endpoint() as hook:
        urls = {"on_url": f"{relay.url}/on", "off_url": f"{relay.url}/off"}
        path = write_config(
            folder,
            {"door": reader.settings(allow=["staff"], label="Tür 1\x1b")},
            tags="staff.csv",
            switches={"lock": {"reader": "door", "pulse": "100ms", "http": urls}},
            webhooks={"payroll": {"url": hook.url, "kinds": ["arrived"]}},
        )
        async with serving(load_config(path)) as engine:
            await engine.wait_started("door")

            def run(*arguments):
                return in_process(*arguments, "--socket", engine.config.socket)

            yield SimpleNamespace(
                reader=reader, relay=relay, hook=hook, engine=engine, hub=Hub(engine), run=run
            )


async def test_signal_and_pulse(tmp_path):
    async with door(tmp_path) as site, site.hub.subscribe(kinds=["on"]) as events:
        assert (await site.run("signal", "door", "Identify")).status == 0
        assert bytes.fromhex("50 00 03 03 05 07 04 56") in site.reader.wire.received
        assert (await site.run("signal", "door", "red")).status == 2
        assert (await site.run("pulse", "lock")).status == 0
        assert "/on" in [request.target for request in site.relay.requests]
        assert "socket" in (await next_event(events)).reason
        result = await site.run("pulse", "lok")
        assert (result.status, "did you mean 'lock'" in result.err) == (2, True)


async def test_a_pulse_that_fails_says_so(tmp_path):
    async with door(tmp_path) as site:
        site.relay.answer = 500
        result = await site.run("pulse", "lock")
        site.relay.answer = 204
    assert (result.status, "500" in result.err) == (1, True)


async def test_a_stuck_webhook_is_shown_and_skipped(tmp_path):
    async with door(tmp_path) as site:
        assert (await site.run("skip", "payroll")).status == 2
        site.hook.answer = 400
        site.reader.place(site.reader.sample_card())
        await until(lambda: site.engine.outputs.status("webhook").reason)
        await until(lambda: site.engine.outputs.status("webhook").backlog)
        lines = (await site.run("status")).out.splitlines()
        row = next(number for number, line in enumerate(lines) if line.startswith("payroll"))
        assert lines[row].split()[:3] == ["payroll", "webhook", "failing"]
        assert int(lines[row].split()[3]) >= 1
        assert "400" in lines[row + 1]
        assert "  readerd skip payroll\n" in (await site.run("doctor")).out
        skipped = json.loads((await site.run("skip", "payroll", "--json")).out)
        assert skipped["id"] == site.hook.requests[0].json["id"]
        assert site.engine.outputs.status("webhook").state == "ok"


async def test_status_and_doctor_show_what_needs_attention(tmp_path):
    async with door(tmp_path) as site:
        text = (await site.run("status")).out
        assert "staff.csv: ok, 1 tag\n" in text
        assert "door    Tür 1\\x1b  online" in text
        assert ["lock", "switch", "ok"] in [line.split()[:3] for line in text.splitlines()]
        status = await site.hub.status()
    broker = OutputStatus(type="mqtt", name="mqtt", state="failing", reason="refused", backlog=12)
    status = status.model_copy(
        update={
            "readers": [status.readers[0].model_copy(update={"tampered": True})],
            "tags": status.tags.model_copy(update={"state": "stale", "reason": "row 3\nrow 4"}),
            "outputs": [broker],
        }
    )
    text = "\n".join(status_lines(status))
    for fact in ("tampered", "last good list of 1 tag is in force", "\n  row 4", "12", "refused"):
        assert fact in text
    report = await check_running(status, None, Machine(), Inspectors())
    faults = [subject for subject, finding in report if finding.level == "fault"]
    assert faults == ["tag list", "mqtt", "door"]


async def test_check_fails_on_a_bad_or_missing_tag_list(tmp_path):
    readers = {"door": {"driver": "schlegel", "port": "/dev/null", "allow": ["staf"]}}
    path, tags = write_config(tmp_path, readers, tags="staff.csv"), tmp_path / "staff.csv"
    result = await in_process("check", "-c", path)
    assert (result.status, "staff.csv" in result.err) == (2, True)
    tags.write_text(STAFF + "1.23E+10,Bob,staff\n")
    result = await in_process("check", "-c", path)
    assert (result.status, "row 3" in result.err) == (2, True)
    tags.write_text(STAFF)
    result = await in_process("check", "-c", path)
    assert (result.status, "warning" in result.err, "'staf'" in result.err) == (0, True, True)
