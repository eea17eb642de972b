"""The TCP line against converters that misbehave."""

import asyncio
import socket
import threading
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
import serial.rfc2217

import readerd
from readerd.errors import OfflineError
from readerd.links import tcp_line
from readerd.links.image_modbus import ModbusLink
from readerd.links.tcp_line import TcpLine
from tests.support.receivers import Recorder, on_both_loops
from tests.support.waiting import PATIENCE, expect, until

PUSH = bytes.fromhex("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")


def pyserial_greeting():
    sent = []
    serial.rfc2217.PortManager(None, SimpleNamespace(write=sent.append))
    return b"".join(sent)


GREETINGS = {
    "pyserial": pyserial_greeting(),
    # Recorded from ser2net 4.3 with the accepter telnet(rfc2217),tcp.
    "ser2net": bytes.fromhex("FFFB03 FFFD03 FFFB01 FFFE01 FFFD00 FFFB00 FFFD2C"),
    "only RFC 2217": bytes.fromhex("FF FD 2C"),
}


@asynccontextmanager
async def converter(first_bytes=b"", hangs_up=False):
    """Yields its URL, and the writers of the connections that it has accepted."""
    writers = []

    def accept(_, writer):
        writers.append(writer)
        writer.write(first_bytes)
        if hangs_up:
            writer.close()

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as server:
        try:
            yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}", writers
        finally:
            for writer in writers:
                writer.close()


@asynccontextmanager
async def opened(url, **options):
    receiver = Recorder()
    line = await TcpLine.open(url, 9600, receiver, **options)
    assert (receiver.data, receiver.causes) == (b"", [])
    try:
        yield line, receiver
    finally:
        await line.close()


@pytest.fixture
def patient(monkeypatch):
    """Only bytes or a hang-up end a wait, however slow this machine is."""
    monkeypatch.setattr(tcp_line, "REJECTION_WINDOW", 2 * PATIENCE)
    monkeypatch.setattr(tcp_line, "GREETING_TIMEOUT", 2 * PATIENCE)


@on_both_loops
@pytest.mark.parametrize("hangs_up", [False, True])
@pytest.mark.parametrize("listen_only", [False, True])
async def test_what_a_converter_stored_is_handed_over(patient, listen_only, hangs_up):
    async with (
        converter(PUSH, hangs_up) as (url, _),
        opened(url, listen_only=listen_only) as (_, receiver),
    ):
        await until(lambda: receiver.causes if hangs_up else receiver.data)
        assert receiver.data == PUSH
        assert receiver.causes == [f"{url}: the peer closed the connection"] * hangs_up


@on_both_loops
@pytest.mark.parametrize(
    ("message", "hint"),
    [(b"", "another client"), (b"Port already in use\r\n", 'it says "Port already in use"')],
)
async def test_a_listener_does_not_open_on_a_converter_that_hangs_up(patient, message, hint):
    async with converter(message, hangs_up=True) as (url, _):
        with pytest.raises(OfflineError, match=f"closes it at once; .*{hint}"):
            await TcpLine.open(url, 9600, Recorder(), listen_only=True)


@pytest.mark.parametrize("first_bytes", [b"", b"Card number is 1234\r\n"])
async def test_a_listener_opens_on_a_converter_that_stays(monkeypatch, first_bytes):
    monkeypatch.setattr(tcp_line, "REJECTION_WINDOW", 0.05)
    async with (
        converter(first_bytes) as (url, writers),
        opened(url, listen_only=True) as (_, receiver),
    ):
        (await until(lambda: writers))[0].write(PUSH)
        await until(lambda: receiver.data == first_bytes + PUSH)


async def test_a_cancelled_open_closes_its_connection(patient):
    async with converter() as (url, writers):
        opening = asyncio.create_task(TcpLine.open(url, 9600, Recorder(), listen_only=True))
        await until(lambda: writers)
        opening.cancel()
        writers[0].transport.pause_reading()

        def is_closed():
            writers[0].write(b"x")
            return writers[0].is_closing()

        await until(is_closed)


async def test_a_listen_only_reader_stays_offline_while_its_converter_hangs_up(patient):
    async with converter(hangs_up=True) as (url, writers):
        door = {"driver": "schlegel", "port": url, "listen_only": True}
        async with readerd.start({"readers": {"door": door}}) as hub:
            await until(lambda: len(writers) >= 3)
            async with hub.subscribe(since=0) as events:
                (offline,) = await expect(events, "offline")
            assert "closes it at once" in offline.reason
            assert (await hub.status()).journal.last_seq == offline.seq


@on_both_loops
@pytest.mark.parametrize("greeting", GREETINGS.values(), ids=GREETINGS)
async def test_a_telnet_greeting_ends_the_line_and_reaches_nobody(patient, greeting):
    async with converter(greeting + PUSH) as (url, _):
        async with opened(url) as (_, receiver):
            (cause,) = await until(lambda: receiver.causes)
        assert cause.endswith("set it to raw mode")
        assert receiver.data == b""
        with pytest.raises(OfflineError, match="set it to raw mode"):
            await TcpLine.open(url, 9600, Recorder(), listen_only=True)


@pytest.mark.parametrize("greeting", GREETINGS.values(), ids=GREETINGS)
async def test_a_greeting_is_recognised_byte_by_byte(patient, greeting):
    async with converter() as (url, _), opened(url) as (line, receiver):
        await asyncio.sleep(0)
        for byte in greeting:
            if not receiver.causes:
                line.data_received(bytes([byte]))
                await asyncio.sleep(0)
        assert "raw mode" in (await until(lambda: receiver.causes))[0]
        assert receiver.data == b""


@pytest.mark.parametrize(
    "parts",
    [
        ["FF"],
        ["FF FB"],
        ["FF FB 01"],
        ["FF FD 01 6D DF"],
        ["FF FF FF FF FF FF"],
        ["FF 01 FF 02 FE"],  # Parsec's byte stuffing
        ["FF FB C1 FF FD 9A"],
        ["50 FF FB 01 FF FD 03"],
        ["50", "FF FB 01 FF FD 03 FF FD 2C"],
    ],
    ids=str,
)
async def test_a_readers_own_ff_bytes_are_no_greeting(monkeypatch, parts):
    monkeypatch.setattr(tcp_line, "GREETING_TIMEOUT", 0.01)
    async with converter() as (url, writers), opened(url) as (_, receiver):
        for part in map(bytes.fromhex, parts):
            receiver.data = b""
            (await until(lambda: writers))[0].write(part)
            assert await until(lambda: receiver.data) == part
        assert not receiver.causes


@pytest.fixture
async def slow_name_server(monkeypatch):
    """Returns a function that connects by name, while the lookup takes so many seconds."""
    loop, look_up, skipped = asyncio.get_running_loop(), socket.getaddrinfo, 0
    asked, answer = threading.Event(), threading.Event()

    def slow(host, port, **options):
        asked.set()
        answer.wait(PATIENCE)
        return look_up("127.0.0.1", port, **options)

    async def connect(seconds, scheme="tcp"):
        nonlocal skipped
        async with converter() as (url, _):
            monkeypatch.setattr(socket, "getaddrinfo", slow)
            url = url.replace("tcp://127.0.0.1", f"{scheme}://converter.invalid")
            opening = asyncio.create_task(
                TcpLine.open(url, 9600, Recorder()) if scheme == "tcp" else ModbusLink.open(url)
            )
            await until(asked.is_set)
            skipped = seconds
            await asyncio.sleep(0.001)  # Lets every timer that is now overdue fire.
            answer.set()
            await (await opening).close()

    monkeypatch.setattr(loop, "time", lambda: time.monotonic() + skipped)
    return connect


async def test_a_lookup_that_times_out_blames_the_name_server(slow_name_server):
    with pytest.raises(OfflineError, match=r"converter\.invalid.*name server \(DNS\) does not"):
        await slow_name_server(31)


@pytest.mark.parametrize("seconds", [5, 20])
@pytest.mark.parametrize("scheme", ["tcp", "modbus"])
async def test_a_name_that_resolves_slowly_connects(slow_name_server, scheme, seconds):
    await slow_name_server(seconds, scheme)


@pytest.mark.parametrize(
    ("code", "words"), [(socket.EAI_AGAIN, "name server"), (socket.EAI_NONAME, "unknown host")]
)
def test_a_silent_name_server_is_not_an_unknown_host(code, words):
    assert words in tcp_line.describe(socket.gaierror(code, ""))
