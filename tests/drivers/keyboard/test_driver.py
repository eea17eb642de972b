import errno
import os
import threading
import time

import pytest

import readerd
from readerd.drivers.keyboard import device, link
from readerd.drivers.keyboard.settings import KeyboardSettings
from readerd.testing import ClassicCard, KeyboardSimulator
from tests.support import process
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, next_event, until

TAP = ("arrived 00745A70", "departed 00745A70 untracked")


@pytest.mark.parametrize(
    ("options", "uid", "kind"),
    [
        ({"notation": "hex", "layout": "azerty", "end": "\t"}, "00745A70", "fixed"),
        ({"layout": "keypad"}, "00745A70", "partial"),
        ({"notation": "wiegand26", "end": ""}, "745A70", "partial"),
    ],
)
async def test_each_tap_is_a_fresh_arrival(options, uid, kind):
    async with KeyboardSimulator(**options) as reader, online(reader, pause="50ms") as (_, events):
        for _ in range(2):
            reader.place(ClassicCard("00745A70"))
            arrival, _ = await expect(events, f"arrived {uid}", f"departed {uid} untracked")
            assert (arrival.fresh, arrival.uid_kind) == (True, kind)


async def test_taps_that_waited_through_a_stall_have_a_delay():
    async with KeyboardSimulator() as reader, online(reader) as (_, events):
        reader.type_text("0007625328\n0007625328")  # the second ends only after the stall
        time.sleep(1.2)
        first, _, second, _ = await expect(events, *TAP, *TAP)
        assert min(first.delay, second.delay) >= 1.2
        reader.type_text("0007625328\n")
        assert (await next_event(events)).fresh


async def test_what_a_fifo_held_before_the_start_has_a_delay():
    async with KeyboardSimulator() as reader:
        holder = os.open(reader.port, os.O_RDWR)
        reader.type_text("0007625328\n")
        async with online(reader) as (_, events):
            assert (await next_event(events)).delay == 86400
        os.close(holder)


async def offline_reason(port):
    config = {"readers": {"r": {"driver": "keyboard", "port": str(port)}}}
    async with readerd.start(config) as hub, hub.subscribe(since=0) as events:
        (event,) = await expect(events, "offline")
        return event.reason


async def test_no_other_kind_of_file_is_opened(tmp_path, monkeypatch):
    monkeypatch.setattr(device, "open_nonblocking", None)
    (tmp_path / "file").touch()
    for port in (tmp_path / "file", tmp_path, "/dev/null"):
        assert await offline_reason(port) == f"{port}: not an event device"
    assert "no such device" in await offline_reason(tmp_path / "missing")


async def test_a_device_that_cannot_be_grabbed_is_not_read(monkeypatch):
    calls = []

    def ioctl(file, request, argument):
        calls.append((file, request, argument))
        raise OSError(errno.EBUSY, "busy")

    monkeypatch.setattr(device, "is_input", lambda status: True)
    monkeypatch.setattr(device.fcntl, "ioctl", ioctl)
    assert await offline_reason("/dev/null") == "/dev/null: another program has grabbed it"
    file, *grab = calls[0]
    assert (file.closed, grab) == (True, [0x40044590, 1])


async def test_an_open_that_hangs_is_given_up(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(link, "OPEN_TIMEOUT", 0.05)
    monkeypatch.setattr(link, "open_device", lambda path: release.wait())
    try:
        assert await offline_reason("/dev/null") == "/dev/null: opening it hangs"
    finally:
        release.set()


def test_settings():
    entry = {"driver": "keyboard", "port": "/dev/null"}
    settings = KeyboardSettings.checked(entry | {"hold": "2s", "debounce": "2s"})
    assert set(settings.ineffective()) == {"hold"}
    assert not settings.reports_departures()
    for wrong in ({"confirmations": 2}, {"port": "tcp://a:1"}, {"pause": "1s"}, {"length": 65}):
        with pytest.raises(readerd.UsageError, match=next(iter(wrong))):
            KeyboardSettings.checked(entry | wrong)


async def test_other_text_is_counted_and_reaches_no_log_or_capture(tmp_path):
    socket, file = tmp_path / "readerd.sock", tmp_path / "kiosk.capture"
    async with (
        KeyboardSimulator() as reader,
        process.daemon(tmp_path, {"door": reader.settings()}) as run,
    ):
        await expect(run, "online")
        async with process.running("capture", "door", "-o", file, "--socket", socket) as capture:
            await until(lambda: "Capturing" in capture.log)
            reader.type_text("hunter2\n918273645\ndecafbad\n0007625328\n")
            await expect(run, *TAP)
            await until(lambda: "# tag" in file.read_text())
            await capture.stop()
        async with readerd.connect(socket) as hub:
            status = await status_of(hub)
        assert (status.frames, status.bad_frames) == (1, 3)
        await reader.unplug()
        await expect(run, "offline")
        await run.stop()
    lines = [line.split(" < ")[1] for line in file.read_text().splitlines() if " < " in line]
    assert [bytes.fromhex(line.partition("#")[0]) for line in lines] == [
        b"\0\n" * 3,
        b"0007625328\n",
    ]
    assert run.log.count("typed text was dropped") == 3
    for secret in ("hunter", "918273645", "decafbad"):
        assert secret not in run.log.lower()
    assert "00745A70" in (await process.readerd("decode", file)).out
