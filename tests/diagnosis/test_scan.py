import asyncio
import json
import os
from contextlib import AsyncExitStack

import pytest
import yaml

import readerd
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.scan.one_port import PORTS_AT_ONCE, PortScan
from readerd.drivers.inspection import Found, Identity, Probe
from readerd.drivers.registry import load_family
from readerd.errors import ConfigError
from readerd.testing import (
    ClassicCard,
    EasyidentSimulator,
    ParsecSimulator,
    SchlegelSimulator,
    Wire,
)
from tests.support import process
from tests.support.machine import in_process
from tests.support.waiting import next_event

SERIAL = (EasyidentSimulator, ParsecSimulator, SchlegelSimulator)


def state_of(reader):
    """All that a request could change."""
    match reader:
        case SchlegelSimulator():
            return reader.baud, reader.reporting, reader.led
        case ParsecSimulator():
            return reader.baud, reader._info(), reader.wiegand, bytes(reader._chip.eeprom)
    return reader.baud, dict(reader.stored), list(reader.writes), reader.logged_in


async def scan_json(*arguments):
    return json.loads((await in_process("scan", "--json", *arguments)).out)


async def test_each_family_is_found_at_each_speed_and_nothing_changes(machine):
    async with AsyncExitStack() as stack:
        readers = [
            await stack.enter_async_context(kind(baud=baud))
            for kind in SERIAL
            for baud in load_family(kind.driver).probe.speeds
        ]
        before = list(map(state_of, readers))
        scans = [PortScan(reader.port, Probes()).run() for reader in readers]
        found = [(one.driver, one.baud) for (one,) in await asyncio.gather(*scans)]
        assert found == [(reader.driver, reader.baud) for reader in readers]
        assert list(map(state_of, readers)) == before


async def test_the_real_command_writes_a_configuration_that_gives_events(tmp_path):
    path = tmp_path / "readerd.yaml"
    async with AsyncExitStack() as stack:
        readers = [await stack.enter_async_context(kind()) for kind in SERIAL]
        result = await process.readerd("scan", *(reader.port for reader in readers), "-o", path)
        assert (result.status, result.out) == (0, "")
        cards = {reader.driver: reader.place(reader.sample_card()).uid for reader in readers}
        async with readerd.start(path) as hub, hub.subscribe(kinds=["arrived"]) as events:
            seen = {}
            while len(seen) < len(cards):
                event = await next_event(events)
                seen[event.reader] = event.uid
        assert seen == cards


async def test_factory_settings_come_first(machine, pty, monkeypatch):
    asked = []

    async def ask(self, family, port, baud, address):
        asked.append((family, baud))

    monkeypatch.setattr(Probes, "ask", ask)
    monkeypatch.setattr("readerd.diagnosis.scan.one_port.LISTEN_SECONDS", 0)
    assert await PortScan(pty, Probes()).run() == []
    factory = {("easyident", 9600), ("parsec", 9600), ("parsec", 115200), ("schlegel", 115200)}
    factory |= {("osdp", 9600), ("serial", 9600), ("serial", 2400)}
    assert set(asked[: len(factory)]) == factory
    assert len(asked) == len(set(asked)) > len(factory)


async def test_model_firmware_and_crc_form(machine):
    async with ParsecSimulator(crc="without_stx", firmware="3.5") as reader:
        assert await scan_json(reader.port, "--driver", "Parsec", "--baud", 115200) == [
            {
                "port": reader.port,
                "driver": "parsec",
                "baud": 115200,
                "model": "PR-P08",
                "firmware": "3.5",
                "settings": {"crc": "without_stx"},
            }
        ]


async def test_a_bus_is_walked_with_progress_and_never_at_address_0(machine):
    wire, targets = Wire(), set()
    async with ParsecSimulator(wire, address=2) as first, ParsecSimulator(wire, address=3):
        first.on_request = lambda request: targets.add(request[1])
        wire.echo = True
        result = await in_process("scan", wire.port, "--addresses", "0-3", "--baud", 9600)
    readers = yaml.safe_load(result.out)["readers"]
    assert {name: one["address"] for name, one in readers.items()} == {"parsec": 2, "parsec-2": 3}
    assert "parsec at 9600 baud: address 3 (3 of 3), 1 found" in result.err
    assert targets == {2}


async def test_a_reader_that_talks_is_found_and_one_that_only_talks_is_listened_to(machine):
    async with SchlegelSimulator() as both, SchlegelSimulator() as deaf:
        deaf.receive = lambda data: None
        for reader in (both, deaf):
            reader.place(ClassicCard("DB09746D"))
            reader.start_reporting(period=20)
        found = await scan_json(both.port, deaf.port, "--driver", "schlegel")
    assert [one["settings"] for one in found] == [{}, {"listen_only": True}]


async def test_a_converter_gets_no_speed(machine):
    async with EasyidentSimulator(Wire(tcp=True)) as reader:
        result = await in_process("scan", reader.port, "--driver", "easyident")
        assert yaml.safe_load(result.out) == {"readers": {"easyident": reader.settings()}}


async def test_likely_ports_get_stable_names(machine):
    async with AsyncExitStack() as stack:
        readers = [await stack.enter_async_context(SchlegelSimulator()) for _ in range(7)]
        own, twin, other_twin, on_board, *unlikely = readers
        machine.adapter("ttyUSB0", own.port, serial="A1")
        machine.adapter("ttyUSB1", twin.port, serial="same")
        machine.adapter("ttyUSB2", other_twin.port, serial="same")
        machine.uart("ttyAMA0", on_board.port)
        machine.uart("ttyS0", unlikely[0].port, is_console=True)
        machine.uart("ttyS1", unlikely[1].port, kind=0)
        machine.adapter("ttyUSB3", unlikely[2].port, serial="modem", driver="option1")
        ports = [one["port"] for one in await scan_json("--driver", "schlegel")]
    on_board_name = str(machine.root / "dev/ttyAMA0")
    assert ports == [machine.by_id("A1"), machine.by_path(2), machine.by_path(3), on_board_name]
    assert not any(reader.wire.received for reader in unlikely)


async def test_a_port_that_is_open_or_locked_is_left_alone(machine):
    async with SchlegelSimulator() as opened, SchlegelSimulator() as locked:
        machine.process(812, "minicom", has_open=opened.port)
        async with readerd.start({"readers": {"r": locked.settings(listen_only=True)}}) as hub:
            await hub._backend.wait_started("r")
            result = await in_process("scan", opened.port, locked.port, "--json")
    assert (result.status, json.loads(result.out)) == (1, [])
    assert f"{opened.port}: skipped: held by minicom (pid 812)" in result.err
    assert f"{locked.port}: in use by another process" in result.err
    assert not opened.wire.received + locked.wire.received


async def test_no_port_at_all_and_an_adapter_without_a_driver(machine):
    machine.usb_device("0403:e3b4")
    result = await in_process("scan")
    assert (result.status, result.out) == (1, "")
    assert "no kernel driver" in result.err
    assert "this machine has no serial port" in result.err


async def test_a_file_is_overwritten_only_when_asked(machine, tmp_path):
    path = tmp_path / "readerd.yaml"
    path.write_text("mine")
    async with SchlegelSimulator() as reader:
        arguments = ("scan", reader.port, "--driver", "schlegel", "-o", path)
        assert (await in_process(*arguments)).status == 2
        assert (path.read_text(), reader.wire.received) == ("mine", b"")
        assert (await in_process(*arguments, "--overwrite")).status == 0
    assert "driver: schlegel" in path.read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--driver", "schlegl"], "did you mean 'schlegel'"),
        (["--baud", "1234"], "the readers run at"),
        (["--addresses", "9-1"], "--addresses: expected"),
        (["--addresses", "1-256"], "up to 255"),
        (["modbus://127.0.0.1:1"], "expected a serial device or tcp://"),
        (["tcp://127.0.0.1"], "expected tcp://HOST:PORT"),
    ],
)
async def test_bad_usage(machine, arguments, message):
    result = await in_process("scan", *arguments)
    assert (result.status, message in result.err) == (2, True), result.err


class Misbehaving(Probe):
    factory_speeds = speeds = (115200,)

    def __init__(self, ask):
        self.ask = ask

    async def ask(self, port, baud, address=None): ...

    def recognises(self, heard):
        raise ValueError


@pytest.fixture
def plug_ins(monkeypatch):
    def install(**probes):
        def load(name):
            if name == "absent":
                raise ConfigError("the driver 'absent' is broken")
            return type("Family", (), {"probe": probes[name]})

        probes["schlegel"] = load_family("schlegel").probe
        monkeypatch.setattr("readerd.diagnosis.probes.family_names", lambda: ["absent", *probes])
        monkeypatch.setattr("readerd.diagnosis.probes.load_family", load)

    return install


async def test_broken_plug_ins_do_not_stop_the_scan(machine, plug_ins, monkeypatch):
    async def fail(*arguments):
        raise KeyError("A0A1A2A3A4A5")

    monkeypatch.setattr("readerd.diagnosis.probes.ASK_TIMEOUT", 1.5)
    plug_ins(
        odd="no probe", fails=Misbehaving(fail), hangs=Misbehaving(lambda *_: asyncio.Future())
    )
    async with SchlegelSimulator() as reader:
        result = await in_process("scan", reader.port)
    assert list(yaml.safe_load(result.out)["readers"]) == ["schlegel"]
    assert all(f"'{name}'" in result.err for name in ("absent", "odd", "fails", "hangs"))
    assert "A0A1" not in result.err


async def test_what_a_reader_calls_itself_stays_a_comment(machine, pty, plug_ins):
    async def answer(*arguments):
        return Found(Identity("X\nkeys: {}\x1b[2J"))

    plug_ins(sly=Misbehaving(answer))
    result = await in_process("scan", pty)
    assert list(yaml.safe_load(result.out)) == ["readers"]
    assert "\x1b" not in result.out + result.err


async def test_more_ports_than_are_scanned_at_once(machine, plug_ins, monkeypatch):
    busy, most = set(), []

    async def answer(port, baud, address):
        busy.add(port)
        await asyncio.sleep(0)
        most.append(len(busy))
        busy.remove(port)
        return Found(Identity())

    plug_ins(quick=Misbehaving(answer))
    ptys = [os.openpty() for _ in range(PORTS_AT_ONCE + 3)]
    try:
        found = await scan_json(*(os.ttyname(slave) for _, slave in ptys))
    finally:
        for descriptor in sum(ptys, ()):
            os.close(descriptor)
    assert (len(found), max(most)) == (len(ptys), PORTS_AT_ONCE)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("readerd", "sudo systemctl stop readerd.socket readerd.service"),
        ("ser2net", "sudo systemctl stop ser2net.service"),
    ],
)
async def test_a_service_that_has_the_port_is_stopped_not_killed(machine, pty, name, command):
    machine.process(812, name, has_open=pty, service=f"{name}.service")
    report = (await in_process("scan", pty)).err
    assert command in report
    assert "kill" not in report
    assert ("readerd status" in report) == (name == "readerd")
