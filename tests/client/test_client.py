"""What only a client meets: a daemon that restarts, lags, falls silent or is newer."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager

import pytest

import readerd
from readerd.client import channel, streams
from readerd.clock import uptime
from readerd.config.load import load_config
from readerd.service.daemon import serving
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.lines import Lines, record
from tests.support.transports import served
from tests.support.waiting import expect, next_event, until

EVENT = {
    "type": "reader",
    "kind": "online",
    "id": "a-1",
    "journal": "j",
    "seq": None,
    "time": "2026-03-02T09:14:03.512034Z",
    "node": "n",
    "reader": "door",
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.sock"


def daemon_at(path, journal="events.db", **readers):
    settings = {"socket": str(path), "journal": {"path": str(path.with_name(journal))}}
    return serving(load_config({"readers": readers, **settings}))


@asynccontextmanager
async def scripted(path, script):
    """A daemon that hands each connection's first request to `script`, and then hangs up."""
    requests = []

    async def handle(reader, writer):
        client = Lines(reader, writer)
        try:
            if request := await client.receive():
                requests.append(request)
                await script(client, request)
        finally:
            writer.close()

    async with await asyncio.start_unix_server(handle, path), readerd.connect(path) as hub:
        yield hub, requests


def answering(result, *events):
    async def script(client, request):
        client.send({"id": request["id"], "result": result})
        for event in events:
            client.send({"method": "event", "params": {"event": event, "cursor": "j:0"}})

    return script


async def test_without_a_daemon_the_message_says_what_to_do(path):
    with pytest.raises(readerd.DaemonError, match=r"no daemon listens on .*s\.sock; start one"):
        await readerd.connect(path).__aenter__()


async def test_without_permission_the_message_says_what_to_do(path, monkeypatch):
    async def refuse(*_, **__):  # root is never refused
        raise PermissionError

    monkeypatch.setattr(asyncio, "open_unix_connection", refuse)
    with pytest.raises(readerd.DaemonError, match=r"no permission.*usermod -aG"):
        await readerd.connect(path).__aenter__()


async def test_a_subscription_that_saw_nothing_yet_resumes(path):
    first = daemon_at(path)
    await record(await first.__aenter__(), 2, "before")
    async with readerd.connect(path) as hub, hub.subscribe() as events:
        await first.__aexit__(None, None, None)
        with pytest.raises(readerd.DaemonError) as down:
            await hub.status()
        assert down.value.outcome is None
        async with daemon_at(path) as engine:
            await record(engine, 2, "after")
            resumed = [await next_event(events), await next_event(events)]
            assert [(event.seq, event.reason) for event in resumed] == [(3, "after"), (4, "after")]
            assert (await hub.status()).journal.last_seq == 4


async def test_a_daemon_with_a_new_journal_gives_a_reset(path):
    first = daemon_at(path)
    await record(await first.__aenter__(), 2)
    async with readerd.connect(path) as hub, hub.subscribe(since=1) as events:
        await first.__aexit__(None, None, None)
        async with daemon_at(path, "other.db") as engine:
            await record(engine, 1)
            old, _, new = await expect(events, "offline", "reset", "offline")
    assert (old.seq, new.seq, new.journal) == (2, 1, engine.journal.name)


async def test_an_event_that_is_stored_late_is_not_given_twice(path, monkeypatch):
    monkeypatch.setattr(streams, "MAX_UNSTORED", 2)
    unstored = [EVENT | {"id": f"a-{seq}"} for seq in (1, 2, 3)]
    stored = [EVENT | {"id": f"a-{seq}", "seq": seq} for seq in (1, 2, 3, 4)]
    runs = [unstored, stored]

    async def script(client, request):
        await answering({"cursor": "j:0"}, *runs.pop(0))(client, request)

    async with scripted(path, script) as (hub, requests), hub.subscribe() as events:
        ids = [(await next_event(events)).id for _ in range(5)]
    assert ids == ["a-1", "a-2", "a-3", "a-1", "a-4"]  # the first is past what is remembered
    assert [request["params"]["since"] for request in requests] == [None, "j:0"]


async def test_what_a_later_release_adds_is_ignored(path):
    later = [EVENT | {"kind": "dozing"}, EVENT | {"type": "door"}, EVENT | {"mood": "good"}]
    script = answering({"cursor": "j:0", "more": 1}, *later)
    async with scripted(path, script) as (hub, _), hub.subscribe() as events:
        await expect(events, "online")


async def test_max_age_counts_the_time_in_the_buffers(path, tmp_path, monkeypatch):
    async with (
        served({"readers": {}}, tmp_path) as engine,
        readerd.connect(path) as hub,
        hub.subscribe(max_age=100) as events,
    ):
        await record(engine, 1, "fresh")
        assert (await next_event(events)).reason == "fresh"
        await record(engine, 1, "waited")
        await hub.status()  # by now it is sent
        for module in ("client.streams", "service.socket.streams"):
            monkeypatch.setattr(f"readerd.{module}.uptime", lambda: uptime() + 101)
        await record(engine, 1, "fresh again")
        assert (await next_event(events)).reason == "fresh again"


async def test_polling_with_a_timeout_loses_nothing(path, tmp_path):
    async with (
        served({"readers": {}}, tmp_path) as engine,
        readerd.connect(path) as hub,
        hub.subscribe() as events,
    ):
        await record(engine, 5, "x" * 300_000)
        seen = []
        while len(seen) < 5:
            try:
                async with asyncio.timeout(0):
                    seen.append((await anext(events)).seq)
            except TimeoutError:
                await asyncio.sleep(0)
    assert seen == [1, 2, 3, 4, 5]


async def test_leaving_the_hub_ends_its_subscriptions(path, tmp_path):
    async with served({"readers": {}}, tmp_path):
        async with readerd.connect(path) as hub:
            block = hub.subscribe()
            waiting = asyncio.ensure_future(anext(await block.__aenter__(), "end"))
            await hub.status()
        assert await waiting == "end"
        with pytest.raises(readerd.DaemonError, match="closed"):
            await hub.status()
        await block.__aexit__(None, None, None)


async def test_a_command_is_never_sent_twice(path):
    async def hang_up(client, request):
        pass

    async with scripted(path, hang_up) as (hub, requests):
        for command in ("first", "second"):
            with pytest.raises(readerd.DaemonError) as caught:
                await hub.reader("door").call(command)
            assert caught.value.outcome == "unknown"
    assert [request["params"]["command"] for request in requests] == ["first", "second"]


async def test_a_transaction_does_not_outlive_its_daemon(path):
    async with SchlegelSimulator() as simulator:
        simulator.place(ClassicCard("DB09746D"))
        first = daemon_at(path, door=simulator.settings())
        await first.__aenter__()
        async with readerd.connect(path) as hub, hub.reader("door").transaction() as card:
            await first.__aexit__(None, None, None)
            async with daemon_at(path, door=simulator.settings()):
                await hub.status()
                with pytest.raises(readerd.DaemonError) as caught:
                    await card.write(4, bytes(16))
    assert caught.value.outcome == "not_written"


async def test_a_silent_daemon_is_given_up(path, monkeypatch):
    monkeypatch.setattr(channel, "SILENCE_TIMEOUT", 0.06)
    async with scripted(path, lambda client, _: client.reader.read()) as (hub, _):
        with pytest.raises(readerd.DaemonError, match="was silent") as caught:
            await hub.status()
        assert caught.value.outcome == "unknown"
        with pytest.raises(readerd.DaemonError, match="was silent"):
            await hub.subscribe().__aenter__()


async def test_a_slow_request_is_not_given_up_while_the_daemon_answers_pings(path, monkeypatch):
    monkeypatch.setattr(channel, "SILENCE_TIMEOUT", 0.3)

    async def script(client, request):
        for _ in range(5):
            client.send({"id": (await client.receive())["id"], "result": None})
        await answering([])(client, request)

    async with scripted(path, script) as (hub, _):
        assert await hub.reader("door").commands() == []


@pytest.mark.parametrize("line", [b"SSH-2.0", b"[1]", b'{"id":1}', b'{"id":1,"result":7}'])
async def test_another_program_on_the_socket_gives_an_error(path, line):
    async def script(client, request):
        client.send(line)

    async with scripted(path, script) as (hub, _):
        with pytest.raises(readerd.DaemonError, match="is not valid"):
            await hub.status()


async def test_sizes_of_requests_and_answers(path, monkeypatch):
    monkeypatch.setattr(channel, "MAX_ANSWER", 1 << 20)
    async with scripted(path, answering("x" * (2 << 20))) as (hub, requests):
        with pytest.raises(readerd.UsageError, match="the socket takes 1048576"):
            await hub.reader("door").call("write", data=bytes(1 << 19))
        assert requests == []
        with pytest.raises(readerd.DaemonError, match="over 1 MiB"):
            await hub.status()


async def test_the_result_of_a_driver_that_is_not_installed_here_is_plain_json(path):
    script = answering({"driver": "elsewhere", "value": {"serial": "0102"}})
    async with scripted(path, script) as (hub, _):
        assert await hub.reader("door").call("info") == {"serial": "0102"}


async def test_a_transaction_that_opens_as_its_caller_gives_up_is_ended(path):
    later = []

    async def script(client, request):
        later.append(await client.receive())
        await answering({"transaction": 7})(client, request)
        later.append(await client.receive())

    async with scripted(path, script) as (hub, requests):
        opening = asyncio.create_task(hub.reader("door").transaction().__aenter__())
        await until(lambda: requests)
        opening.cancel()
        await until(lambda: len(later) == 2)
    sent = [(message["method"], message["params"]) for message in later]
    assert sent == [("cancel", {"id": 1}), ("end", {"transaction": 7})]


STATUS = """
import asyncio, json, sys, readerd
async def main():
    async with readerd.connect(sys.argv[1]) as hub:
        print(json.dumps([(await hub.status()).node, *sys.modules]))
asyncio.run(main())
"""


async def test_a_client_imports_neither_the_daemon_nor_an_extra(path, tmp_path):
    async with served({"readers": {}, "node": "here"}, tmp_path):
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-c", STATUS, path, stdout=asyncio.subprocess.PIPE
        )
        node, *modules = json.loads((await process.communicate())[0])
    assert node == "here"
    assert not set(modules) & {
        *(f"readerd.{part}" for part in ("core", "service", "config", "drivers", "links")),
        *("serial", "anyio", "yaml", "structlog", "sqlite3"),
        *("paho", "aiohttp", "prometheus_client", "pymodbus", "ndef"),
    }


async def test_connect_waits_for_a_daemon_that_is_not_up_yet(tmp_path, monkeypatch, caplog):
    monkeypatch.delenv("READERD_SOCKET", raising=False)
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setattr("readerd.rpc.paths.SYSTEM_SOCKET", tmp_path / "system/readerd.sock")

    async def status(wait):
        async with readerd.connect(wait=wait) as hub:
            return await hub.status()

    waiting = asyncio.create_task(status(float("inf")))
    await until(lambda: "waiting for the daemon" in caplog.text)
    with pytest.raises(readerd.DaemonError, match="no daemon listens"):
        await status(0.01)
    (tmp_path / "readerd").mkdir()
    async with daemon_at(tmp_path / "readerd/readerd.sock"):
        assert (await waiting).readers == []


@pytest.mark.parametrize("wait", [-1, float("nan"), "5s", None, True])
async def test_a_bad_wait_is_refused(path, wait):
    with pytest.raises(readerd.UsageError, match="wait"):
        async with readerd.connect(path, wait=wait):
            pass
