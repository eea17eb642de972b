import json

import click

from readerd import GapEvent, ReaderEvent, TagEvent
from readerd.cli.commands.status import status_lines
from readerd.cli.event_lines import event_line
from readerd.cli.terminal import json_line
from readerd.testing import ClassicCard
from tests.support.command_line import invoke, site
from tests.support.process import readerd
from tests.support.waiting import expect, until

HOSTILE = "a\x1b[2J\x9b\r\n\u202eb"
SPELT = "a\\x1b[2J\\x9b\\r\\n\\u202eb"
COMMON = {"id": "a-1", "journal": "c41d07be", "time": "2026-03-02T09:14:03Z", "node": "hall"}
HEAVY = (
    *("readerd.core", "readerd.service", "readerd.config", "readerd.drivers", "readerd.testing"),
    *("paho", "aiohttp", "prometheus_client", "pymodbus", "ndef"),
    *("serial", "yaml", "sqlite3"),
)


async def heavy_imports(*arguments, env=None):
    result = await readerd(*arguments, env={"PYTHONVERBOSE": "1", **(env or {})})
    assert result.status == 0
    modules = {line.split("'")[1] for line in result.err.split("\n") if line.startswith("import '")}
    assert "readerd.cli.main" in modules
    return modules & set(HEAVY)


async def test_status_and_help_import_neither_the_daemon_nor_an_extra(tmp_path):
    async with site(tmp_path) as hall:
        assert await heavy_imports("status", env=hall.env) == set()
    assert await heavy_imports("--help") == set()
    completing = {"_READERD_COMPLETE": "bash_complete", "COMP_WORDS": "readerd", "COMP_CWORD": "1"}
    assert await heavy_imports(env=completing) == set()


async def test_status_shows_each_reader_and_why_it_is_offline(tmp_path):
    async with site(tmp_path, gate={"driver": "schlegel", "port": tmp_path / "gone"}) as hall:
        hall.door.place(ClassicCard())
        await expect(hall.events, "arrived DB09746D")

        async def gate_reason():
            return (await hall.hub.status()).readers[1].reason

        reason = await until(gate_reason)
        summary, journal, _, heading, door, gate, why = (await hall.run("status")).out.splitlines()
        as_json = json.loads((await hall.run("status", "--json", "--socket", hall.socket)).out)
        status = await hall.hub.status()
    assert summary.endswith("1 of 2 readers online")
    assert journal.startswith("journal in memory: ok")
    assert door.split()[:2] == ["door", "online"]
    assert door[heading.index("BAD") :].split() == ["0", "0", "DB09746D"]
    assert (gate.split()[:2], why) == (["gate", "offline"], f"  {reason}")
    assert [reader["state"] for reader in as_json["readers"]] == ["online", "offline"]

    hostile = status.readers[0].model_copy(update=dict.fromkeys(["model", "reason"], HOSTILE))
    text = "\n".join(status_lines(status.model_copy(update={"readers": [hostile]})))
    assert text.count(SPELT) == 2


def test_without_a_daemon_it_says_what_to_do():
    result = invoke("status")
    assert (result.status, result.out) == (1, "")
    assert "systemctl start readerd" in result.err


def facts(event, **options):
    return click.unstyle(event_line(event, **options)).split(maxsplit=3)[3]


def test_each_type_of_event_has_a_line():
    tag = {"reader": "door", "uid": "41008F16EF", "uid_kind": "fixed", "technology": "em4100"}
    left = TagEvent(**COMMON, **tag, kind="departed", reason="timeout", dwell=1.23)
    assert facts(left) == "departed  41008F16EF  em4100  after 1.2s  timeout"
    assert facts(left, notation="dec10").startswith("departed  0009377519 (41008F16EF)  em4100")
    late = TagEvent(**COMMON, **tag, kind="arrived", reason="repeated", delay=8.2)
    assert facts(late) == "arrived   41008F16EF  em4100  repeated  delay up to 9s"
    opaque = left.model_copy(update={"uid_kind": "opaque"})
    assert facts(opaque, notation="dec10").startswith("departed  41008F16EF  em4100  opaque uid")
    assert facts(ReaderEvent(**COMMON, kind="online", reader="door")) == "online"
    gap = GapEvent(**COMMON, kind="unstored", count=1)
    assert facts(gap) == "unstored  1 event could not be stored"


def test_control_characters_in_events_are_spelt_out():
    event = ReaderEvent(**COMMON, kind="offline", reader="door", reason=HOSTILE)
    assert facts(event) == f"offline   {SPELT}"
    assert json_line(event).isprintable()
    assert json.loads(json_line(event))["reason"] == HOSTILE
