import asyncio
import logging
import os
import sys
import threading
from contextlib import asynccontextmanager

import pytest

from readerd import OfflineError, ReaderTimeoutError, UnsupportedError, UsageError
from readerd.links import image_file, image_modbus
from readerd.links.image import Area, Window
from readerd.links.image_port import modbus_url, open_image
from tests.support.waiting import until

WINDOW = Window(Area(4, 4, 9, "input"), Area(12, 4, 9), label=b"\x07")


@asynccontextmanager
async def opened(port):
    link = await open_image(port)
    try:
        yield link
    finally:
        await link.close()


@asynccontextmanager
async def plc(*replies):
    """Answers each request with the next reply, in which TT stands for the transaction's number."""
    requests, script = [], list(replies)

    async def serve(reader, writer):
        while (request := await reader.read(300)) and script:
            requests.append(request.hex(" ").upper())
            for part in script.pop(0).replace("TT", request[:2].hex()).split("|"):
                writer.write(bytes.fromhex(part))
                await asyncio.sleep(0.002)
        writer.close()

    async with (
        await asyncio.start_server(serve, "127.0.0.1", 0) as server,
        opened(f"modbus://127.0.0.1:{server.sockets[0].getsockname()[1]}") as link,
    ):
        yield link, requests


async def test_modbus_frames_with_literal_bytes_and_a_quiet_log(caplog):
    caplog.set_level(logging.DEBUG)
    replies = (
        "TT 00 | 00 0007 09 04 04 81 | 02 0304",
        "TT 0000 0006 09 10 0006 0002",
        "TT 0000 0007 09 03 04 0A0B 0C0D",
    )
    async with plc(*replies) as (link, requests):
        assert await link.read_inputs(WINDOW) == bytes.fromhex("81020304")
        await link.write_outputs(WINDOW, bytes.fromhex("0A0B0C0D"))
        assert await link.read_outputs(WINDOW) == bytes.fromhex("0A0B0C0D")
    assert requests == [
        "00 01 00 00 00 06 09 04 00 02 00 02",
        "00 02 00 00 00 0B 09 10 00 06 00 02 04 0A 0B 0C 0D",
        "00 03 00 00 00 06 09 03 00 06 00 02",
    ]
    assert [record for record in caplog.records if record.name.startswith("pymodbus")] == []


@pytest.mark.parametrize(
    ("reply", "words", "is_lost"),
    [
        ("TT 0000 0003 09 84 0B", "registers 2 to 3: it does not answer the gateway", False),
        ("TT 0000 0005 09 04 02 8102", "gave 1 registers for 2", True),
        ("TT 0000 0007 09 03 04 8102 0304", "another function", True),
        ("TT 0000 0005 09 04 F0 8102", "not Modbus/TCP", True),
        ("TT 0000 0003 09 63 00", "not Modbus/TCP", True),
        (b"HTTP/1.1 400 Bad Request".hex(), "not Modbus/TCP", True),
        ("TT 0000 00FF 09 04", "not Modbus/TCP", True),
        (None, "the peer closed the connection", True),
    ],
)
async def test_a_bad_reply_names_its_cause(reply, words, is_lost):
    async with plc(*[reply] * bool(reply)) as (link, _):
        with pytest.raises(OfflineError, match=words):
            await link.read_inputs(WINDOW)
        assert link.lost.done() == is_lost


async def test_a_late_reply_is_not_taken_for_the_next_and_silence_ends_the_link(monkeypatch):
    late = "0001 0000 0007 09 04 04 1111 1111 | TT 0000 0007 09 04 04 2222 2222"
    async with plc("", late, *[""] * 4) as (link, requests):
        monkeypatch.setattr(image_modbus, "TIMEOUT", 0.01)
        with pytest.raises(ReaderTimeoutError, match="unit 9 does not answer"):
            await link.read_inputs(WINDOW)
        await until(lambda: requests)
        monkeypatch.setattr(image_modbus, "TIMEOUT", 30)
        assert await link.read_inputs(WINDOW) == b"\x22" * 4
        monkeypatch.setattr(image_modbus, "TIMEOUT", 0.01)
        for kind in (ReaderTimeoutError, ReaderTimeoutError, OfflineError):
            with pytest.raises(kind, match="does not answer"):
                await link.read_inputs(WINDOW)
        assert link.lost.done()


async def test_a_cancelled_callers_request_is_answered_before_the_next_goes_out():
    slow = "|" * 20 + "TT 0000 0006 09 10 0006 0002"
    async with plc(slow, "TT 0000 0007 09 04 04 2222 2222") as (link, requests):
        writing = asyncio.create_task(link.write_outputs(WINDOW, bytes(4)))
        await until(lambda: requests)
        writing.cancel()
        reading = asyncio.create_task(link.read_inputs(WINDOW))
        await asyncio.sleep(0)
        assert link._transaction == 1
        assert await reading == b"\x22" * 4


async def test_a_missing_extra_is_named(monkeypatch):
    async with plc() as (link, _):
        monkeypatch.setitem(sys.modules, "pymodbus", None)
        with pytest.raises(UnsupportedError, match=r"readerd\[modbus\]"):
            await open_image(link._url)


def test_spellings_of_a_modbus_port():
    assert modbus_url("MODBUS://PLC.example/") == "modbus://plc.example:502"
    assert modbus_url("modbus://[::1]:1502") == "modbus://[::1]:1502"


async def test_a_file_is_written_only_in_the_window_and_taps_see_only_changes(tmp_path):
    path, seen, late = tmp_path / "image", [], []
    path.write_bytes(bytes(range(20)))
    swapped = Window(WINDOW.inputs, WINDOW.outputs, b"\x07", swap_bytes=True)
    async with opened(f"image://{path}") as link:
        link.taps.append(lambda *traffic: seen.append(traffic))
        for _ in range(2):
            assert await link.read_inputs(swapped) == bytes([5, 4, 7, 6])
            await link.write_outputs(swapped, b"abcd")
        link.taps.append(lambda *traffic: late.append(traffic))
        await link.read_inputs(swapped)
        with pytest.raises(UsageError, match="listen_only"):
            await link.write_outputs(
                Window(WINDOW.inputs, WINDOW.outputs, listen_only=True), b"1234"
            )
    assert path.read_bytes() == bytes(range(12)) + b"badc" + bytes(range(16, 20))
    assert seen == [("received", bytes([7, 5, 4, 7, 6])), ("sent", b"\x07abcd")]
    assert late == seen[:1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "no such device"),
        (lambda path: path.mkdir(), "is a directory"),
        (os.mkfifo, "it cannot seek"),
        (lambda path: path.write_bytes(bytes(7)), "it ends before byte 7"),
    ],
)
async def test_a_file_that_is_no_image(tmp_path, make, words):
    make(tmp_path / "image")
    with pytest.raises(OfflineError, match=words):
        async with opened(f"image://{tmp_path}/image") as link:
            await link.read_inputs(WINDOW)


async def test_a_file_that_was_replaced_is_lost(tmp_path):
    for name in ("image", "new"):
        (tmp_path / name).write_bytes(bytes(20))
    async with opened(f"image://{tmp_path}/image") as link:
        (tmp_path / "new").replace(tmp_path / "image")
        with pytest.raises(OfflineError, match="it was replaced"):
            await link.read_inputs(WINDOW)
        assert link.lost.done()


async def test_a_file_that_hangs_is_lost(tmp_path, monkeypatch):
    (tmp_path / "image").write_bytes(bytes(20))
    over = threading.Event()
    async with opened(f"image://{tmp_path}/image") as link:
        monkeypatch.setattr(image_file, "TIMEOUT", 0.01)
        monkeypatch.setattr(link._file, "read", lambda area: over.wait(30))
        with pytest.raises(OfflineError, match="it hangs"):
            await link.read_inputs(WINDOW)
        over.set()
        assert link.lost.done()


async def test_a_busy_unit_is_asked_again_but_not_for_ever(monkeypatch):
    busy = "TT 0000 0003 09 90 06"
    async with plc(busy, busy, "TT 0000 0006 09 10 0006 0002", *[busy] * 99) as (link, requests):
        await link.write_outputs(WINDOW, bytes.fromhex("0A0B0C0D"))
        assert [one[6:] for one in requests] == ["00 00 00 0B 09 10 00 06 00 02 04 0A 0B 0C 0D"] * 3
        monkeypatch.setattr(image_modbus, "TIMEOUT", 0.5)
        with pytest.raises(OfflineError, match="it is busy"):
            await link.write_outputs(WINDOW, bytes(4))
        assert not link.lost.done()


def window_of(unit):
    return Window(Area(4, 4, unit, "input"), Area(12, 4, unit))


async def test_a_silent_unit_does_not_hold_up_its_neighbour(monkeypatch):
    monkeypatch.setattr(image_modbus, "TIMEOUT", 3600)
    late = "0001 0000 0007 02 04 04 1111 1111 | TT 0000 0007 09 04 04 3333 3333"
    async with plc("", "TT 0000 0007 09 04 04 2222 2222", late) as (link, requests):
        silent = asyncio.create_task(link.read_inputs(window_of(2)))
        await until(lambda: requests)
        async with asyncio.timeout(30):
            assert await link.read_inputs(WINDOW) == b"\x22" * 4
            assert not silent.done()
            assert await link.read_inputs(WINDOW) == b"\x33" * 4
            assert await silent == b"\x11" * 4


async def test_several_silent_units_do_not_end_the_connection(monkeypatch):
    async with plc("TT 0000 0007 09 04 04 2222 2222", *[""] * 4) as (link, _):
        await link.read_inputs(WINDOW)
        monkeypatch.setattr(image_modbus, "TIMEOUT", 0.5)
        reads = [link.read_inputs(window_of(unit)) for unit in (1, 2, 3)]
        errors = await asyncio.gather(*reads, return_exceptions=True)
        assert {type(error) for error in errors} == {ReaderTimeoutError}
        assert not link.lost.done()
