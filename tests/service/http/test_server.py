import asyncio
import signal
import socket

import pytest

import readerd
from readerd.core.engine import open_engine
from readerd.service.http import serve
from readerd.testing import ClassicCard
from tests.support.http import (
    TOKEN,
    Site,
    bare_connection,
    get,
    http_client,
    read_to_end,
    served,
    served_url,
    site_config,
)
from tests.support.process import daemon
from tests.support.waiting import brief, expect, until


async def test_the_real_daemon_ends_a_stream_after_the_last_departure(tmp_path, reader):
    http = {"listen": "0", "token": {"env": "TOKEN"}}
    readers = {"door": reader.settings(mode="both")}
    async with (
        daemon(tmp_path, readers, http=http, env={"TOKEN": TOKEN}) as run,
        http_client(url := await served_url(run)) as client,
    ):
        site = Site(None, url, client)
        assert (await client.get(f"/v1/readers?token={TOKEN}")).status_code == 401
        async with bare_connection(site, f"{TOKEN}\r\n\r\n".encode()) as end:
            assert b" 400 " in await read_to_end(end)
        async with site.stream("since=0", authorization=f"Bearer {TOKEN}") as events:
            await expect(events, "online")
            reader.place(ClassicCard("DB09746D"))
            await expect(events, "arrived DB09746D")
            assert await run.stop() == 0
            (last,) = [event async for event in events]
    assert brief(last) == "departed DB09746D shutdown"
    assert TOKEN not in run.log
    assert "Invalid HTTP" not in run.log


async def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        listen = f"127.0.0.1:{other.getsockname()[1]}"
        with pytest.raises(readerd.ReaderdError, match=f"{listen}: Address already in use"):
            async with served(tmp_path, listen=listen):
                pass


async def test_signal_handlers_are_left_alone(tmp_path):
    def handlers():
        return [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]

    before = handlers()
    async with served(tmp_path, listen="localhost:0") as site:
        assert (await site.client.get("/healthz")).json() == {"status": "ok"}
        assert handlers() == before


async def test_no_client_holds_up_the_end_or_outlives_it(tmp_path, capsys):
    tasks = asyncio.all_tasks()
    running = served(tmp_path)
    site = await running.__aenter__()
    await site.arrivals(*["AA"] * 100, details={"filler": "x" * 100_000})
    async with (
        bare_connection(site) as idle,
        bare_connection(site, b"GET / HT") as slow,
        bare_connection(site, get("/v1/events?since=0")) as deaf,
    ):
        await read_to_end(deaf, b"data: ")
        await running.__aexit__(None, None, None)
        assert asyncio.all_tasks() == tasks
        assert await read_to_end(idle) == await read_to_end(slow) == b""
        assert (await read_to_end(deaf)).count(b"data: ") < 99
    assert site.engine.outputs.status("http") is None
    assert "failed" not in capsys.readouterr().err


async def test_a_short_token_gets_a_warning(tmp_path, capsys):
    async with served(tmp_path, token="sesame"):
        log = capsys.readouterr().err
    assert "short enough to guess" in log
    assert "sesame" not in log


async def test_a_request_waits_until_the_readers_are_known(tmp_path, reader, monkeypatch):
    config = site_config(tmp_path, {"door": reader.settings()})
    async with open_engine(config) as engine, serve(engine):
        waiting, wait = [], engine.readers_started.wait
        monkeypatch.setattr(engine.readers_started, "wait", lambda: waiting.append(1) or wait())
        async with http_client(engine.outputs.status("http").address) as client:
            early = asyncio.create_task(client.head("/v1/events?readers=door"))
            await until(lambda: waiting or early.done())
            engine.start_readers()
            assert (await early).status_code == 200
        await engine.stop_readers()
