"""The real daemon, killed and on a full disk."""

import asyncio
import json
import resource
import signal
from itertools import count

from readerd.api.queries import HistoryQuery
from readerd.core.journal import check_journal
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.journals import disk_full, fill, opened
from tests.support.process import daemon, readerd, running, write_config
from tests.support.waiting import brief, expect, next_event, until


async def stored_events(folder):
    async with opened(folder / "events.db") as journal:
        page = await journal.history(HistoryQuery())
    assert page.next is None
    return [event.model_dump(mode="json") for event in page.events]


async def test_what_had_a_seq_comes_back_unchanged_after_kill_9_under_traffic(tmp_path):
    async def traffic(reader):
        for number in count(1):
            reader.remove()
            reader.place(reader.sample_card(number))
            await asyncio.sleep(0.02)

    seen = []
    async with SchlegelSimulator() as busy, SchlegelSimulator() as quiet:
        quiet.place(ClassicCard("DB09746D"))
        readers = {
            "busy": busy.settings(interval="20ms", hold="100ms"),
            "quiet": quiet.settings(hold="30s"),
        }
        for round, how in enumerate([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM]):
            async with daemon(tmp_path, readers) as run:
                this_run = [await next_event(run)]
                moving = asyncio.create_task(traffic(busy))
                while len(this_run) < 25 + 4 * round or not any(
                    (event["kind"], event.get("reader")) == ("arrived", "quiet") and event["seq"]
                    for event in this_run
                ):
                    this_run.append(await next_event(run))
                assert check_journal(tmp_path / "events.db") is None
                await run.stop(how)
                moving.cancel()
                seen += this_run + [event async for event in run]

    events = await stored_events(tmp_path)
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert len({event["id"] for event in events}) == len(events)
    assert all(events[event["seq"] - 1] == event for event in seen if event["seq"])
    present = set()
    for event in events:
        if event["type"] == "tag":
            assert (event["uid"] in present) == (event["kind"] == "departed"), event
            present ^= {event["uid"]}
    assert not present
    assert [brief(event) for event in events if event.get("uid") == "DB09746D"] == [
        "arrived DB09746D",
        *["departed DB09746D restart", "arrived DB09746D resumed"] * 2,
        "departed DB09746D shutdown",
    ]


async def test_a_full_disk_stops_no_event_and_storing_resumes(tmp_path):
    async with SchlegelSimulator() as reader:
        readers = {"door": reader.settings(hold="30s")}
        async with daemon(tmp_path, readers) as run:
            await expect(run, "online")
            with disk_full(run.process.pid):
                reader.place(ClassicCard("DB09746D"))
                (late,) = await expect(run, "arrived DB09746D")
                assert late["seq"] is None
                await until(lambda: "cannot store" in run.log)
            status = ["status", "--json", "--socket", tmp_path / "readerd.sock"]

            async def has_caught_up():
                return json.loads((await readerd(*status)).out)["journal"]["last_seq"] == 2

            await until(has_caught_up)
            resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (100, 100))
            assert await run.stop() == 0
            (lost,) = await expect(run, "departed DB09746D shutdown")
            assert lost["seq"] is None
        async with daemon(tmp_path, readers) as run:
            await expect(run, "unstored", "departed DB09746D restart")
            await expect(run, "online", "arrived DB09746D resumed")
    assert (await stored_events(tmp_path))[1] == late | {"seq": 2}


async def test_it_starts_on_a_full_disk(tmp_path):
    async with opened(tmp_path / "events.db") as journal:
        await fill(journal, 2)
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, unlimited[1]))

    async with SchlegelSimulator() as reader:
        arguments = ["run", "--print", "-c", write_config(tmp_path, {"door": reader.settings()})]
        env = {"PYTHONDONTWRITEBYTECODE": "1"}
        async with running(*arguments, env=env, preexec_fn=fill_disk) as run:
            (online,) = await expect(run, "online")
            assert (online["seq"], online["journal"]) == (None, journal.name)
            resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, unlimited)
            await until(lambda: "storing again" in run.log)
            assert await run.stop() == 0
    assert (await stored_events(tmp_path))[2] == online | {"seq": 3}


async def test_events_after_the_files_were_deleted_are_there_at_the_next_start(tmp_path):
    async with SchlegelSimulator() as reader:
        readers = {"door": reader.settings(hold="30s")}
        async with daemon(tmp_path, readers) as run:
            await expect(run, "online")
            status = ["status", "--json", "--socket", tmp_path / "readerd.sock"]

            async def journal_status():
                return json.loads((await readerd(*status)).out)["journal"]

            async def has_stored():
                return (await journal_status())["last_seq"] == 1

            async def has_noticed():
                return "deleted" in ((await journal_status())["reason"] or "")

            await until(has_stored)
            for file in tmp_path.glob("events.db*"):
                file.unlink()
            reader.place(ClassicCard("DB09746D"))
            await until(has_noticed)
            assert await run.stop() == 0
    events = [brief(event) for event in await stored_events(tmp_path)]
    assert events == ["arrived DB09746D", "departed DB09746D shutdown"]
