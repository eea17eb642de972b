import asyncio
import json
import os
import signal
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from readerd import GapEvent, TagEvent
from readerd.cli.event_program import EventProgram, environment_for
from readerd.testing import ClassicCard
from tests.support.command_line import invoke, site
from tests.support.process import running
from tests.support.waiting import next_event, until

COMMON = {"id": "a-1", "journal": "c41d07be", "time": "2026-03-02T09:14:03Z", "node": "hall"}
TAG = {"reader": "door", "uid": "DB09746D", "uid_kind": "fixed", "technology": "iso14443a"}
ARRIVAL = TagEvent(**COMMON, **TAG, kind="arrived", seq=7)


def script(folder, body):
    path = folder / "my program"
    path.write_text(f"#!/bin/sh\ncd '{folder}'\n{body}\n")
    path.chmod(0o755)
    return str(path)


async def run(words, *events, timeout=30, jobs=1, max_age=None):
    async def each():
        for event in events:
            yield event

    program = EventProgram(words, timeout, jobs, max_age=max_age)
    await program.run_for_each(each(), lambda event: True)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except OSError:
        return True


async def pid_in(path):
    return int(await until(lambda: path.exists() and path.read_text()))


async def test_the_real_command_runs_it_and_ends_it(tmp_path):
    body = 'cat > in; echo "$READERD_UID $READERD_FRESH"; sleep 60 & echo $! > pid; wait'
    arguments = ("--json", "--since", 0, "--kind", "arrived", "--exec", script(tmp_path, body))
    async with site(tmp_path) as hall, running("watch", *arguments, env=hall.env) as watch:
        await hall.show(ClassicCard())
        event = await next_event(watch)
        pid = await pid_in(tmp_path / "pid")
        assert await watch.stop() == 0
    assert json.loads((tmp_path / "in").read_text()) == event
    assert "DB09746D true" in watch.log
    await until(lambda: is_gone(pid))


async def test_a_gap_runs_no_program_that_is_for_arrivals(tmp_path):
    program = script(tmp_path, 'echo "ran for $READERD_KIND"')
    arguments = ("--json", "--since", "other:5", "--kind", "arrived", "--exec", program)
    async with site(tmp_path) as hall, running("watch", *arguments, env=hall.env) as watch:
        assert (await next_event(watch))["type"] == "gap"
        await hall.show(ClassicCard())
        await until(lambda: "ran for arrived" in watch.log)
    assert watch.log.count("ran for") == 1


async def test_an_event_that_grew_old_after_it_was_taken_starts_nothing(tmp_path, capsys):
    now = datetime.now(UTC)
    changes = ({"time": now - timedelta(hours=1)}, {"time": now, "delay": 3600}, {"time": now})
    events = [ARRIVAL.model_copy(update=one | {"seq": seq}) for seq, one in enumerate(changes)]
    await run([script(tmp_path, "echo $READERD_SEQ >> ran")], *events, max_age=600)
    assert (tmp_path / "ran").read_text() == "2\n"
    assert capsys.readouterr().err.count("not started because of --max-age") == 2


async def test_it_outlives_its_terminal_under_nohup(tmp_path):
    def nohup():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    program = script(tmp_path, 'echo "ran for $READERD_KIND"')
    arguments = ("watch", "--since", 0, "--exec", program, "--json")
    async with site(tmp_path) as hall, running(*arguments, env=hall.env, preexec_fn=nohup) as watch:
        await until(lambda: "ran for online" in watch.log)
        watch.process.send_signal(signal.SIGHUP)
        await hall.show(ClassicCard())
        await until(lambda: "ran for arrived" in watch.log)
        assert await watch.stop(signal.SIGINT) == 0


@pytest.mark.parametrize("more", [[], ["--max-age", "2s"], ["--since", "0"]])
def test_it_warns_if_nothing_says_what_to_do_with_old_events(more, tmp_path):
    result = invoke("watch", "--exec", sys.executable, "--socket", tmp_path / "none", *more)
    assert ("without --max-age" in result.err) == (not more)


async def test_a_name_stays_text(tmp_path):
    name = "$(touch made); `x` ü\n\0'"
    program = script(tmp_path, 'printf %s "$READERD_NAME" > name')
    await run([program], ARRIVAL.model_copy(update={"name": name}))
    assert (tmp_path / "name").read_text() == name.replace("\0", "")
    assert not (tmp_path / "made").exists()


def test_the_variables():
    event = ARRIVAL.model_copy(update={"delay": 1.5, "data": {"hex": "00"}})
    names = ("CURSOR", "FRESH", "DELAY", "DATA", "NAME", "SWITCH")
    values = [environment_for(event)[f"READERD_{name}"] for name in names]
    assert values == ["c41d07be:7", "false", "1.5", '{"hex": "00"}', "", ""]
    assert environment_for(GapEvent(**COMMON, kind="reset"))["READERD_UID"] == ""


async def test_a_program_that_hangs_is_ended_with_its_children(tmp_path, capsys):
    program = script(tmp_path, "trap '' TERM; sleep 60 & echo $! > pid; wait")
    await run([program], ARRIVAL, timeout=1)
    assert "was ended after 1 s, for the event c41d07be:7" in capsys.readouterr().err
    pid = await pid_in(tmp_path / "pid")
    await until(lambda: is_gone(pid))


async def test_no_event_is_taken_while_all_jobs_are_busy(tmp_path):
    taken = []

    async def events():
        for seq in range(5):
            taken.append(seq)
            yield ARRIVAL.model_copy(update={"seq": seq})

    body = "touch ran-$READERD_SEQ; until [ -e go ]; do sleep 0.01; done"
    program = EventProgram([script(tmp_path, body)], 30, 2)
    task = asyncio.create_task(program.run_for_each(events(), lambda event: True))
    await until(lambda: len(list(tmp_path.glob("ran-*"))) >= 2)
    assert taken == [0, 1]
    (tmp_path / "go").touch()
    await task
    assert len(list(tmp_path.glob("ran-*"))) == 5


async def test_failures_are_reported_and_the_next_event_follows(tmp_path, capsys):
    await run([script(tmp_path, "exit 3")], ARRIVAL, ARRIVAL)
    await run([str(tmp_path / "gone")], ARRIVAL)
    errors = capsys.readouterr().err
    assert errors.count("exited with status 3") == 2
    assert "could not be started (No such file or directory)" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--exec", os.devnull], "not an executable file"),
        (["--exec", ""], "not an executable file"),
        (["--exec", "echo 'a"], "no closing quotation"),
        (["--exec-jobs", 2], "go with --exec"),
        (["--exec", sys.executable, "--exec-jobs", 65], "1<=x<=64"),
        (["--exec", sys.executable, "--exec-timeout", "0s"], "more than 0"),
    ],
)
def test_bad_usage(arguments, message):
    result = invoke("watch", *arguments)
    assert (result.status, message in result.err) == (2, True), result.err
