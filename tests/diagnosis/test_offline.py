"""The daemon's `offline` reasons."""

import threading
import weakref
from contextlib import asynccontextmanager

import readerd
from readerd.diagnosis import offline_reason
from readerd.diagnosis.machine import Machine
from readerd.links.stream import StreamLink
from readerd.testing import ClassicCard, EasyidentSimulator, SchlegelSimulator
from tests.support.waiting import expect, until


@asynccontextmanager
async def hub_on(*ports, driver="schlegel"):
    readers = {f"r{n}": {"driver": driver, "port": port} for n, port in enumerate(ports)}
    async with readerd.start({"readers": readers}) as hub, hub.subscribe(since=0) as events:
        yield events


async def reason_for(port, driver="schlegel"):
    async with hub_on(port, driver=driver) as events:
        (event,) = await expect(events, "offline")
    return event.reason


async def test_a_missing_device_names_what_is_there(machine, tmp_path):
    machine.adapter("ttyUSB1")
    machine.usb_device("0403:e3b4")
    reason = await reason_for(str(tmp_path / "ttyUSB0"))
    assert reason.startswith(f"{tmp_path}/ttyUSB0: no such device; ")
    assert f"this machine has {machine.by_id('A1')}; " in reason
    assert "no kernel driver is bound to it; see readerd doctor" in reason


async def test_a_held_port_names_its_holder(machine, pty):
    machine.process(812, "mini\x1bcom", has_open=pty)
    async with hub_on(pty) as first:
        (silent,) = await expect(first, "offline")
    assert silent.reason == (
        "the reader does not answer; held by mini\\x1bcom (pid 812); stop that program: kill 812"
    )


async def test_a_closed_port_names_the_group(machine, pty, monkeypatch, as_stranger):
    async def refuse(port, *arguments, **options):
        raise readerd.OfflineError(f"{port}: permission denied")

    monkeypatch.setattr(StreamLink, "open", refuse)
    group = as_stranger(pty)
    assert f"permission denied; join the group {group}" in await reason_for(pty)


async def test_silence(machine, pty):
    assert "does not answer; nothing is heard; check its power" in await reason_for(pty)


async def test_the_wrong_speed_is_told_and_the_bytes_are_not(machine):
    async with SchlegelSimulator(baud=9600) as reader:
        reader.place(ClassicCard("DB09746D"))
        reader.start_reporting(period=20)
        assert await reason_for(reader.port) == (
            "the reader does not answer; bytes are heard that make no sense, as they do at the "
            f"wrong speed; with the port free, find the reader's speed: readerd scan {reader.port}"
        )


async def test_another_family(machine):
    async with SchlegelSimulator(baud=EasyidentSimulator.factory_baud) as reader:
        reader.place(ClassicCard("DB09746D"))
        reader.start_reporting(period=20)
        reason = await reason_for(reader.port, "easyident")
    assert "from the family schlegel, not easyident; set 'driver: schlegel'" in reason


async def test_an_echoing_bus(machine):
    async with SchlegelSimulator() as reader:
        reader.wire.echo = True
        reader.power_off()
        assert "the line echoes each request" in await reason_for(reader.port)


async def test_many_missing_readers_share_a_look_and_retries_take_none(
    machine, tmp_path, monkeypatch
):
    looks, explained, opened = [], [], []
    findings, open_link = offline_reason._findings, StreamLink.open
    monkeypatch.setattr(offline_reason, "TIMEOUT", 60)
    monkeypatch.setattr(offline_reason, "Machine", lambda: looks.append(1) or Machine())
    monkeypatch.setattr(
        offline_reason, "_findings", lambda *of: explained.append(1) or findings(*of)
    )
    monkeypatch.setattr(
        StreamLink, "open", lambda *of, **how: opened.append(1) or open_link(*of, **how)
    )
    async with hub_on(*(str(tmp_path / f"tty{number}") for number in range(200))) as events:
        await expect(events, *["offline"] * 200)
        await until(lambda: len(opened) >= 600)
    assert len(explained) == 200
    assert len(looks) < 100


async def test_a_look_that_hangs_leaves_the_bare_cause(machine, tmp_path, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(offline_reason, "TIMEOUT", 0.05)
    monkeypatch.setattr(offline_reason, "_findings", lambda *of: release.wait() and [])
    try:
        assert await reason_for(str(tmp_path / "tty")) == f"{tmp_path}/tty: no such device"
    finally:
        release.set()


async def test_a_look_at_the_machine_is_not_kept(machine, tmp_path, monkeypatch):
    looks, findings = [], offline_reason._findings

    def note(look, *more):
        looks.append(weakref.ref(look))
        return findings(look, *more)

    monkeypatch.setattr(offline_reason, "_findings", note)
    async with hub_on(str(tmp_path / "ttyUSB0")) as events:
        await expect(events, "offline")
        await until(lambda: looks[0]() is None)
