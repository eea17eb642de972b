import asyncio
import json
import sqlite3
from contextlib import AsyncExitStack, closing
from pathlib import Path

import pytest

from readerd.core.journal import JournalSubscription, recorder
from readerd.errors import JournalError
from readerd.service.http import streams
from readerd.testing import ClassicCard
from tests.support.http import served
from tests.support.waiting import PATIENCE, brief, expect, until

NODE_MODULES = Path(__file__).parents[3] / ".venv/node_modules"
FOLLOW = """
const source = new (require(process.argv[1]).EventSource)(process.argv[2]);
source.onerror = () => console.log("error");
source.onopen = () => console.log("open");
source.onmessage = (message) => console.log(message.data);
"""


async def test_a_stream_starts_now_and_its_ids_are_cursors(site, reader):
    async with site.stream() as events:
        assert events.response.headers["content-type"].startswith("text/event-stream")
        reader.place(ClassicCard("DB09746D"))
        (event,) = await expect(events, "arrived DB09746D")
        assert [name for name, _ in events.block] == ["id", "data"]
        assert events.last_event_id == f"{event['journal']}:2"


async def test_last_event_id_resumes_and_overrides_since(site):
    await site.arrivals("AA", "BB")
    async with site.stream("since=0") as first:
        await expect(first, "online", "arrived AA")
    async with site.stream("since=0", last_event_id=first.last_event_id) as second:
        await expect(second, "arrived BB")
    response = await site.client.get("/v1/events", headers={"last-event-id": "yesterday"})
    assert response.status_code == 400
    assert response.json()["error"].startswith("Last-Event-ID: a cursor is")


async def test_a_stream_that_saw_no_event_resumes_after_a_restart_without_loss(tmp_path):
    async with served(tmp_path) as site:
        await site.arrivals("AA")
        async with site.stream() as first:
            pass
        await site.arrivals("BB", kind="departed")
    async with served(tmp_path) as site, site.stream(last_event_id=first.last_event_id) as second:
        await expect(second, "departed BB")


async def test_npm_eventsource_loses_nothing_if_the_daemon_restarts_before_an_event(tmp_path):
    package = NODE_MODULES / "eventsource"
    assert package.exists(), "npm's eventsource is missing; `make test` installs it"

    async def next_line():
        while (line := await asyncio.wait_for(node.stdout.readline(), PATIENCE)) == b"error\n":
            pass
        return line

    async with AsyncExitStack() as stack:
        async with served(tmp_path) as site:
            node = await asyncio.create_subprocess_exec(
                "node",
                "-e",
                FOLLOW,
                package,
                f"{site.url}v1/events",
                stdout=asyncio.subprocess.PIPE,
            )
            stack.push_async_callback(node.wait)
            stack.callback(node.kill)
            assert await next_line() == b"open\n"
        async with served(tmp_path, listen="127.0.0.2:0") as out_of_reach:
            await out_of_reach.arrivals("AA", kind="departed")
        async with served(tmp_path, listen=str(site.port)) as site:
            assert await next_line() == b"open\n"
            await site.arrivals("BB", kind="departed")
            assert brief(json.loads(await next_line())) == "departed AA"
            assert brief(json.loads(await next_line())) == "departed BB"


async def test_only_an_event_source_without_a_cursor_gets_the_start_event(site):
    accept = {"accept": "text/event-stream"}
    for query, headers, fields in [
        ("", accept, ["retry", "id", "event", "data"]),
        ("", {}, ["retry", "id"]),
        ("since=0", accept, ["retry", "id"]),
        ("", accept | {"last_event_id": "0"}, ["retry", "id"]),
    ]:
        async with site.stream(query, **headers) as events:
            assert [name for name, _ in events.block] == fields


async def test_a_cursor_from_another_journal_gives_a_reset_until_that_was_seen(site):
    async with site.stream(last_event_id="0123abcd:7") as first:
        pass
    async with site.stream(last_event_id=first.last_event_id) as second:
        await expect(second, "reset")
        assert second.last_event_id == f"{site.engine.journal.name}:0"
        await expect(second, "online")
        assert second.last_event_id == site.cursor


async def test_present_events_have_no_id(tmp_path, reader):
    async with (
        served(tmp_path, {"door": reader.settings(hold="1min")}) as site,
        site.stream("kinds=arrived,present") as events,
    ):
        reader.place(ClassicCard("DB09746D"))
        await expect(events, "arrived DB09746D", "present DB09746D")
        assert [name for name, _ in events.block] == ["data"]
        assert events.last_event_id == site.cursor


async def test_an_event_that_is_not_stored_yet_has_no_id_and_comes_again(
    site, tmp_path, monkeypatch
):
    monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", 0.01)
    async with site.stream() as first:
        before = first.last_event_id
        with closing(sqlite3.connect(tmp_path / "events.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            site.engine.journal.record(site.tag_event("AA"))
            (early,) = await expect(first, "arrived AA")
        assert (early["seq"], first.last_event_id) == (None, before)
    await until(lambda: site.cursor != before)
    async with site.stream(last_event_id=before) as second:
        (late,) = await expect(second, "arrived AA")
    assert (late["id"], late["seq"]) == (early["id"], 2)


async def test_filters(site):
    await site.store(
        site.tag_event("BB", reader="gate"),
        site.tag_event("CC", "departed"),
        site.tag_event("DD"),
    )
    for age in ("600", "10min"):
        async with site.stream(f"since=0&readers=door&kinds=arrived&max_age={age}") as events:
            await expect(events, "arrived DD")


async def test_text_cannot_break_out_of_its_line(site):
    text = "a\n\nid: 1\rdata: b"
    async with site.stream() as events:
        await site.arrivals("AA", details={"text": text})
        (event,) = await expect(events, "arrived AA")
        assert (event["details"]["text"], events.last_event_id) == (text, site.cursor)


@pytest.mark.parametrize("query", ["kinds=departed", "max_age=0.000001"])
async def test_keep_alives_move_the_id_past_what_the_filter_left_out(site, monkeypatch, query):
    monkeypatch.setattr(streams, "KEEP_ALIVE", 0.01)
    async with site.stream(query) as events:
        await site.arrivals("AA")
        while events.last_event_id != site.cursor:
            assert await events.next_block() == ""
        assert events.block[0] == ("", "keep-alive")


async def test_a_journal_that_cannot_be_read_ends_the_stream(site, monkeypatch, capsys):
    async def fail(subscription):
        raise JournalError("disk I/O error")

    monkeypatch.setattr(JournalSubscription, "__anext__", fail)
    async with site.stream("since=0") as events:
        assert [event async for event in events] == []
    assert "disk I/O error" in capsys.readouterr().err


async def test_streams_are_limited_and_a_closed_one_frees_its_place(site):
    async with AsyncExitStack() as stack:
        for _ in range(streams.MAX_STREAMS):
            last = await stack.enter_async_context(site.stream())
        response = await site.client.get("/v1/events")
        assert (response.status_code, response.headers["retry-after"]) == (503, "5")
        assert response.json() == {"error": "64 event streams are open"}
        assert (await site.client.get("/metrics")).status_code == 200
        await last.response.aclose()
        await until(site.has_a_free_stream)
