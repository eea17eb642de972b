import asyncio
from contextlib import AsyncExitStack, suppress

import pytest

from readerd.service.http import connection, streams
from tests.support.http import bare_connection, get, read_to_end
from tests.support.waiting import PATIENCE, expect, until


async def test_idle_clients_are_dropped_and_a_quiet_stream_is_not(site, monkeypatch):
    async with site.stream() as events:
        monkeypatch.setattr(connection, "STALL_TIMEOUT", 0.1)
        async with bare_connection(site) as end:
            assert await read_to_end(end) == b""
        await site.arrivals("AA")
        await expect(events, "arrived AA")


@pytest.mark.parametrize(
    "start",
    [
        b"GET / HTTP/1.1\r\nX: ",
        get("/healthz") + b"GET / HTTP/1.1\r\nX: ",
        b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n",
    ],
    ids=["head", "second head", "body"],
)
async def test_a_request_that_trickles_is_dropped(site, monkeypatch, start):
    monkeypatch.setattr(connection, "STALL_TIMEOUT", 0.1)

    def send_a_byte():
        with suppress(ConnectionError):
            return not end.send(b"x")
        return True

    async with bare_connection(site, start) as end:
        await until(send_a_byte)


async def test_silence_between_requests_closes_the_connection(site, monkeypatch):
    monkeypatch.setattr(connection, "IDLE_TIMEOUT", 0.05)
    monkeypatch.setattr(connection, "STALL_TIMEOUT", 10 * PATIENCE)
    async with bare_connection(site, get("/healthz")) as end:
        assert (await read_to_end(end)).endswith(b'{"status":"ok"}')


async def test_a_handler_that_fails_is_logged(site, monkeypatch, capsys):
    monkeypatch.setattr(site.engine, "history", None)
    assert (await site.client.get("/v1/history")).status_code == 500
    assert "an HTTP request failed" in capsys.readouterr().err


async def test_a_client_that_stops_reading_is_dropped(site, monkeypatch):
    monkeypatch.setattr(streams, "MAX_STREAMS", 1)
    async with bare_connection(site, get("/v1/events")) as deaf:
        await read_to_end(deaf, b"retry: ")
        assert not await site.has_a_free_stream()
        monkeypatch.setattr(connection, "STALL_TIMEOUT", 0.1)
        await site.arrivals(*["AA"] * 100, details={"filler": "x" * 100_000})
        await until(site.has_a_free_stream)


async def test_past_the_limit_the_longest_idle_connection_gives_way(site, monkeypatch):
    monkeypatch.setattr(connection, "STALL_TIMEOUT", 10 * PATIENCE)
    async with site.stream() as events, AsyncExitStack() as stack:
        first, *others = [
            await stack.enter_async_context(bare_connection(site))
            for _ in range(connection.MAX_CONNECTIONS - 1)
        ]
        assert (await site.client.get("/healthz")).status_code == 200
        assert await read_to_end(first) == b""
        await asyncio.get_running_loop().sock_sendall(others[0], get("/healthz"))
        assert b" 200 " in await read_to_end(others[0], b"}")
        await site.arrivals("AA")
        await expect(events, "arrived AA")


async def test_when_all_connections_are_busy_a_new_one_is_told_so(site, monkeypatch):
    monkeypatch.setattr(connection, "MAX_CONNECTIONS", 1)
    async with site.stream(), bare_connection(site) as end:
        answer = await read_to_end(end)
    assert answer.startswith(b"HTTP/1.1 503 ")
    assert answer.endswith(b'{"error": "1 connections are open"}')


@pytest.mark.parametrize(
    "request_",
    [
        b"\x16\x03\x01 hello\r\n\r\n",
        b"GET /" + b"x" * 16384,
        b"GET / HTTP/1.1\r\n" + (b"X: " + b"x" * 1000 + b"\r\n") * 17,
    ],
    ids=["tls", "endless line", "endless head"],
)
async def test_what_is_not_http_is_refused(site, request_):
    async with bare_connection(site, request_) as end:
        answer = await read_to_end(end)
    assert answer.startswith(b"HTTP/1.1 400 ")
    assert b"not valid HTTP, or its head is too long" in answer


async def test_a_broken_body_ends_the_connection_without_a_log(site, capsys, caplog):
    head = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
    capsys.readouterr()
    async with bare_connection(site, head + b"no chunk\r\n") as end:
        assert (await read_to_end(end)).startswith(b"HTTP/1.1 400 ")
    async with bare_connection(site, head) as end:
        await read_to_end(end, b"}")
        end.send(b"no chunk\r\n")
        assert await read_to_end(end) == b""
    assert (capsys.readouterr().err, caplog.text) == ("", "")
