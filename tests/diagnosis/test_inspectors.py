"""Families that are not on a serial port, or are only listened to, in scan and doctor."""

import asyncio
import json
import os
import threading

import pytest
import yaml

from readerd.config.load import load_config
from readerd.drivers.interface import Finding, Found, Identity, Inspector, Probe
from readerd.drivers.registry import load_family
from readerd.service.daemon import serving
from tests.support.machine import in_process
from tests.support.process import write_config


class Desk(Inspector):
    def find(self, root):
        return {"desk://one": Found(Identity("Desk 1"), {"hold": "1s"})}

    def check(self, root, port):
        return [Finding("fault", f"{port or 'a reader'} is claimed", "free it", ("sudo free",))]


class Talker(Probe):
    factory_speeds = speeds = (9600,)
    only_listens = True

    async def ask(self, port, baud, address=None):
        raise AssertionError

    def recognises(self, heard):
        return b"TAG" in heard

    def describe(self, heard):
        return Found(Identity(), {"confirmations": 2})


@pytest.fixture
def give(monkeypatch):
    return lambda family, name, value: monkeypatch.setattr(load_family(family), name, value)


async def test_scan_lists_an_inspectors_readers_and_findings(machine, give):
    give("balluff", "inspector", Desk())
    result = await in_process("scan", "--driver", "balluff")
    entry = {"driver": "balluff", "port": "desk://one", "hold": "1s"}
    assert yaml.safe_load(result.out) == {"readers": {"balluff": entry}}
    assert "balluff: a reader is claimed" in result.err
    assert (await in_process("scan", "--driver", "balluff", "/dev/null")).status == 2


async def test_a_broken_inspector_does_not_stop_the_scan(machine, give, monkeypatch):
    monkeypatch.setattr("readerd.diagnosis.inspectors.TIMEOUT", 1.5)
    broken, ended = Desk(), threading.Event()
    broken.find, broken.check = lambda root: ended.wait(), lambda root, port: 1 / 0
    give("balluff", "inspector", broken)
    give("parsec", "inspector", Desk())
    result = await in_process("scan", "--json")
    ended.set()
    assert "parsec" in [one["driver"] for one in json.loads(result.out)]
    assert "'balluff' failed: TimeoutError" in result.err
    assert "'balluff' failed: ZeroDivisionError" in result.err


async def test_doctor_shows_the_findings_with_and_without_a_daemon(machine, give, tmp_path):
    give("schlegel", "inspector", Desk())
    give("schlegel", "probe", None)
    port = str(tmp_path / "gone")
    path = write_config(tmp_path, {"door": {"driver": "schlegel", "port": port}})
    async with serving(load_config(path)) as engine:
        await engine.wait_started("door")
        assert f"door: {port} is claimed" in (await in_process("doctor", "-c", path)).out
    result = await in_process("doctor", "--socket", tmp_path / "none")
    assert (result.status, "schlegel: a reader is claimed" in result.out) == (1, True)


async def test_scan_waits_for_a_tag_on_a_reader_that_only_sends(machine, give, monkeypatch):
    give("schlegel", "probe", Talker())
    master, slave = os.openpty()
    os.set_blocking(master, False)
    asked = threading.Event()
    monkeypatch.setattr("readerd.cli.commands.scan._show_progress", lambda text: asked.set())
    monkeypatch.setattr("readerd.diagnosis.scan.one_port.SHOW_TAG_SECONDS", 1)
    scan = asyncio.create_task(in_process("scan", os.ttyname(slave), "--driver", "schlegel"))
    try:
        while not (await asyncio.wait([scan], timeout=0.05))[0]:
            if asked.is_set():
                os.write(master, b"TAG")
        assert yaml.safe_load(scan.result().out)["readers"]["schlegel"]["confirmations"] == 2
        with pytest.raises(BlockingIOError):
            os.read(master, 1)
    finally:
        os.close(master)
        os.close(slave)
