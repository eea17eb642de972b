import asyncio
import gc
import socket
import threading
from contextlib import asynccontextmanager
from pathlib import Path

import pytest

from readerd.drivers.schlegel.codec import SchlegelCodec, encode
from readerd.errors import OfflineError, ReaderTimeoutError
from readerd.links import serial_line, tcp_line
from readerd.links.stream import StreamLink
from readerd.testing import SchlegelSimulator, Wire
from tests.support.waiting import PATIENCE, until

SERIAL_NUMBER = encode(0x05)
PUSH = bytes.fromhex("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")


@asynccontextmanager
async def linked(tcp=False):
    async with SchlegelSimulator(Wire(tcp=tcp)) as simulator:
        link = await StreamLink.open(simulator.port, 115200, SchlegelCodec())
        try:
            yield simulator, link
        finally:
            await link.close()


def ask(link, data, timeout=PATIENCE):
    return link.request(data, lambda frame: not frame.is_push, timeout)


def descriptors():
    return len(list(Path("/proc/self/fd").iterdir()))


@pytest.mark.parametrize("tcp", [False, True])
async def test_callers_are_served_in_order_and_get_their_own_replies(tcp):
    async with linked(tcp) as (simulator, link):
        simulator.wire.echo, simulator.wire.split = True, 2
        codes = range(0x60, 0x70)
        replies = await asyncio.gather(*(ask(link, encode(code)) for code in codes))
        assert [(reply.command, reply.status) for reply in replies] == [(c, 0xF2) for c in codes]
        assert simulator.wire.received == b"".join(map(encode, codes))


async def test_a_cancelled_callers_reply_goes_to_nobody():
    async with linked() as (simulator, link):
        first = asyncio.create_task(ask(link, SERIAL_NUMBER))
        simulator.on_request = lambda request: first.cancel()
        simulator.wire.delay = 0.05
        second = asyncio.create_task(ask(link, encode(0x60)))
        assert (await second).command == 0x60
        assert first.cancelled()


async def test_a_time_out_is_counted_and_frees_the_port():
    async with linked() as (simulator, link):
        simulator.wire.drop = 1
        with pytest.raises(ReaderTimeoutError):
            await ask(link, SERIAL_NUMBER, 0.05)
        assert (await ask(link, SERIAL_NUMBER)).data == b"SIMULATED001"
        assert link.counters.timeouts == 1


async def test_a_frame_behind_a_false_start_comes_out_by_itself():
    async with linked() as (simulator, link):
        reports = []
        link.on_report = reports.append
        simulator.wire.inject(bytes.fromhex("50 01 F0") + PUSH)
        await until(lambda: reports)
        assert (reports[0].raw, link.counters.bad_frames) == (PUSH, 1)


async def test_the_short_cut_for_repeats_keeps_counters_and_taps_right():
    async with linked() as (_, link):
        decoded, repeats, tapped = [], [], []
        link.on_report = lambda frame: (
            decoded.append(frame) or (lambda now: not repeats.append(now))
        )
        for _ in range(5):
            link.data_received(PUSH)
        link.taps.append(lambda direction, data: tapped.append(data))
        link.data_received(PUSH)
        assert (len(decoded), len(repeats), tapped, link.counters.frames) == (2, 4, [PUSH], 6)


@pytest.mark.parametrize("tcp", [False, True])
async def test_a_loss_fails_every_waiting_caller(tcp):
    async with linked(tcp) as (simulator, link):
        simulator.wire.drop = 1
        callers = [asyncio.create_task(ask(link, SERIAL_NUMBER)) for _ in range(3)]
        await until(lambda: simulator.wire.received)
        await simulator.unplug()
        results = await asyncio.gather(*callers, return_exceptions=True)
        assert {type(result) for result in results} == {OfflineError}


async def test_a_port_is_exclusive_and_takes_one_descriptor():
    async with SchlegelSimulator() as simulator:
        gc.collect()
        before = descriptors()
        link = await StreamLink.open(simulator.port, 115200, SchlegelCodec())
        assert descriptors() == before + 1
        with pytest.raises(OfflineError, match="in use by another process"):
            await StreamLink.open(simulator.port, 115200, SchlegelCodec())
        await link.close()
        assert descriptors() == before


async def test_why_a_port_does_not_open(tmp_path):
    (tmp_path / "file").touch()
    async with SchlegelSimulator() as simulator:
        for port, options, words in [
            (tmp_path / "none", {}, "no such device"),
            (tmp_path / "file", {}, "not a serial port"),
            (simulator.port, {"rs485": True}, "no RS-485 mode"),
        ]:
            with pytest.raises(OfflineError, match=words):
                await StreamLink.open(str(port), 9600, SchlegelCodec(), **options)


async def test_an_open_that_hangs_blocks_nothing_else(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(serial_line, "OPEN_TIMEOUT", 0.05)
    monkeypatch.setattr(serial_line, "_open", lambda *arguments: release.wait(PATIENCE))
    with pytest.raises(OfflineError, match="hangs"):
        await StreamLink.open("/nowhere", 9600, SchlegelCodec())
    release.set()


async def test_hanging_name_look_ups_hold_up_no_other_port_and_no_exit(monkeypatch):
    answer, asking, look_up = threading.Event(), [], socket.getaddrinfo

    def hang(host, *arguments, **options):
        if host != "converter.invalid":
            return look_up(host, *arguments, **options)
        asking.append(threading.current_thread())
        answer.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    monkeypatch.setattr(tcp_line, "LOOKUP_TIMEOUT", 10 * PATIENCE)
    async with SchlegelSimulator() as simulator:
        link = await StreamLink.open(simulator.port, 115200, SchlegelCodec())
        opening = [
            asyncio.create_task(StreamLink.open("tcp://converter.invalid:1", 9600, SchlegelCodec()))
            for _ in range(50)
        ]
        try:
            await until(lambda: len(asking) >= 40)
            await link.close()
            for tcp in (False, True):
                async with linked(tcp) as (_, other):
                    assert await ask(other, SERIAL_NUMBER)
        finally:
            answer.set()
            await asyncio.gather(*opening, return_exceptions=True)
        assert all(thread.daemon for thread in asking)


async def test_a_port_is_released_also_if_its_close_is_given_up():
    async with SchlegelSimulator() as simulator:
        before = descriptors()
        link = await StreamLink.open(simulator.port, 115200, SchlegelCodec())
        closing = asyncio.create_task(link.close())
        await asyncio.sleep(0)
        closing.cancel()
        await until(lambda: descriptors() <= before)


async def test_a_closed_link_never_sets_the_speed_of_whoever_has_its_descriptor_now():
    async with SchlegelSimulator() as first, SchlegelSimulator() as second:
        closed = await StreamLink.open(first.port, 115200, SchlegelCodec())
        await closed.close()
        link = await StreamLink.open(second.port, 115200, SchlegelCodec())
        try:
            with pytest.raises(OfflineError):
                await closed.set_baud(9600)
            assert await ask(link, SERIAL_NUMBER)
        finally:
            await link.close()


async def test_a_close_that_hangs_keeps_no_other_port_open(monkeypatch):
    monkeypatch.setattr(serial_line, "CLOSE_TIMEOUT", 0.01)
    go_on = threading.Event()
    serial_line._closer.run(go_on.wait)
    try:
        async with SchlegelSimulator() as simulator:
            before = descriptors()
            await (await StreamLink.open(simulator.port, 115200, SchlegelCodec())).close()
            await until(lambda: descriptors() <= before)
    finally:
        go_on.set()
