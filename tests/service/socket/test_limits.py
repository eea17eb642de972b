import asyncio
import tracemalloc
from contextlib import AsyncExitStack, suppress

import pytest

import readerd
from readerd.rpc.framing import MAX_LINE, to_json
from readerd.service.socket import connection, methods, requests, server
from tests.support.lines import lines, record, request
from tests.support.waiting import next_event, until


async def still_served(client):
    assert await client.ask(request("ping", "alive")) == {
        "jsonrpc": "2.0",
        "id": "alive",
        "result": None,
    }


async def test_line_length(client):
    ping = to_json(request("ping")).encode()
    assert "result" in await client.ask(ping.rjust(MAX_LINE))
    for size in (MAX_LINE + 1, 5 * MAX_LINE):
        reply = await client.ask(ping.rjust(size))
        assert reply["error"] == {"code": -32600, "message": "a line has at most 1048576 bytes"}
    await still_served(client)


@pytest.mark.parametrize(("depth", "code"), [(30, -32602), (31, -32600), (200_000, -32600)])
async def test_nesting(client, depth, code):
    nested = b"[" * depth + b"]" * depth
    line = b'{"jsonrpc":"2.0","id":1,"method":"ping","params":{"a":%s}}' % nested
    assert (await client.ask(line))["error"]["code"] == code
    await still_served(client)


async def test_batch_size(client):
    batch = [request("ping", id) for id in range(requests.MAX_BATCH)]
    assert len(await client.ask(batch)) == 100
    assert (await client.ask([*batch, batch[0]]))["error"]["code"] == -32600


async def test_subscriptions(client):
    for _ in range(methods.MAX_SUBSCRIPTIONS):
        assert "result" in await client.ask(request("subscribe"))
    assert (await client.ask(request("subscribe")))["error"]["data"]["type"] == "BusyError"
    await client.ask(request("unsubscribe", subscription=3))
    assert "result" in await client.ask(request("subscribe"))


async def test_transactions(client, monkeypatch, engine):
    monkeypatch.setattr(methods, "MAX_TRANSACTIONS", 2)
    async with lines(engine.config.socket) as other:
        await other.ask(request("transaction", reader="door"))
        other.send(request("transaction", 2, reader="door"))
        reply = await other.ask(request("transaction", 3, reader="door"))
    assert reply["error"]["message"] == "this client already has 2 transactions"


async def test_clients(engine):
    path = engine.config.socket
    async with AsyncExitStack() as stack:
        clients = [await stack.enter_async_context(lines(path)) for _ in range(server.MAX_CLIENTS)]
        await still_served(clients[-1])
        with pytest.raises(readerd.BusyError, match="already has 256 clients"):
            async with readerd.connect(path) as hub:
                await hub.status()
        await still_served(clients[0])

    async def taken():
        with suppress(readerd.BusyError):
            async with readerd.connect(path) as hub:
                return await hub.status()

    await until(taken)


@pytest.mark.parametrize(
    ("count", "padding", "words"),
    [(connection.MAX_REQUESTS - 1, 0, "512 requests"), (4, MAX_LINE - 200, "4 MiB")],
)
async def test_requests_under_way(client, count, padding, words):
    await client.ask(request("transaction", reader="door"))
    client.send(request("transaction", "waits", reader="door", timeout=3600))
    read = to_json(request("card.read", "waits", transaction=2, address=4)).encode()
    client.send(*[read + b" " * padding] * (count + 1))
    error = (await client.receive())["error"]
    assert (error["data"]["type"], words in error["message"]) == ("BusyError", True)
    client.send({"jsonrpc": "2.0", "method": "cancel", "params": {"id": "waits"}})
    assert (await client.receive())["error"]["code"] == -32800


async def test_large_answers_in_one_batch(client, engine):
    await record(engine, 100, reason="x" * 5000)
    replies = await client.ask([request("history", id) for id in range(100)])
    answered = [reply for reply in replies if "result" in reply]
    assert (len(replies), len(answered)) == (100, 9)
    assert replies[-1]["error"]["data"]["type"] == "BusyError"


async def test_a_client_that_stops_reading_costs_bounded_memory(engine):
    await record(engine, 200, reason="x" * 5000)  # 1 MB, for each of the requests below
    path = engine.config.socket
    async with lines(path) as stuck, readerd.connect(path) as hub:
        stuck.writer.transport.pause_reading()
        tracemalloc.start()
        try:
            stuck.send(*[request("subscribe", since=0)] * 16, *[request("history")] * 2000)
            for _ in range(100):
                await hub.status()
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak < 12 << 20


async def test_a_subscriber_that_reads_again_has_lost_nothing(engine):
    async with readerd.connect(engine.config.socket) as hub, hub.subscribe() as events:
        await record(engine, 400, reason="x" * 5000)
        await asyncio.gather(*(hub.status() for _ in range(50)))
        assert [(await next_event(events)).seq for _ in range(400)] == list(range(3, 403))
