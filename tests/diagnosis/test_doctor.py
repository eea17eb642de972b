"""Each finding, with its fault set up."""

import asyncio
import shlex
import socket
from contextlib import closing, suppress

import pytest
import serial

from readerd.api.status import JournalStatus
from readerd.config.load import load_config
from readerd.diagnosis.doctor import daemon_running
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.port_checks import user_name
from readerd.drivers.registry import load_family
from readerd.service.daemon import serving
from readerd.testing import (
    BalluffSimulator,
    ClassicCard,
    EasyidentSimulator,
    OsdpSimulator,
    ParsecSimulator,
    SchlegelSimulator,
    SerialSimulator,
    Wire,
)
from readerd.testing.demo_readers import demo_readers
from tests.support import process
from tests.support.machine import in_process
from tests.support.mosquitto import Mosquitto
from tests.support.process import write_config
from tests.support.waiting import until


@pytest.fixture
def doctor(machine, tmp_path):
    """Examines a configuration with one reader, door, or with several."""

    async def examine(door=None, *, status, readers=None, **more):
        path = write_config(tmp_path, readers or {"door": door}, **more)
        result = await in_process("doctor", "-c", path)
        assert result.status == status, result
        return result.out

    return examine


@pytest.fixture
def only_factory_speeds(monkeypatch):
    """Where no reader will answer, the search through the other speeds only takes time."""
    for family in ("schlegel", "parsec", "easyident", "osdp"):
        probe = load_family(family).probe
        monkeypatch.setattr(probe, "speeds", probe.factory_speeds)


@pytest.fixture
async def reader():
    async with SchlegelSimulator() as simulator:
        yield simulator


def at(port, **more):
    return {"driver": "schlegel", "port": port, **more}


def rule_in(report):
    """The udev rule that the advised command writes."""
    (line,) = (line for line in report.splitlines() if "sudo tee /etc/udev/rules.d/" in line)
    return shlex.split(line)[1]


async def test_all_is_well_and_nothing_is_changed(doctor, machine, reader, tmp_path):
    machine.adapter("ttyUSB0", reader.port)
    report = await doctor(at(machine.by_id("A1")), status=0)
    assert "ok       door: answers at 115200 baud: RRJ" in report
    assert all(line.startswith("ok ") for line in report.splitlines())
    assert reader.reporting == bytes(5)
    assert {path.name for path in tmp_path.iterdir()} == {"readerd.yaml", "root"}


async def test_no_such_device_and_what_is_there_instead(doctor, machine):
    for number in range(6):
        machine.adapter(f"ttyUSB{number}", serial=f"B{number}")
    report = await doctor(at(machine.by_id("A1")), status=1)
    assert f"fault    door: {machine.by_id('A1')}: no such device" in report
    assert f"this machine has {machine.by_id('B0')}, " in report
    assert f"{machine.by_id('B3')} and 2 more" in report


async def test_a_file_is_no_port(doctor, tmp_path):
    assert "not a serial port" in await doctor(at(str(tmp_path / "readerd.yaml")), status=1)


@pytest.mark.parametrize(
    ("situation", "advice"),
    [
        ({}, f"sudo usermod -aG uucp {user_name()}"),
        ({"members": [user_name()]}, "after this session began; log in again"),
        ({"groups": [4020]}, "a sandbox or a security policy forbids it"),
        ({"mode": 0o600}, "sudo chgrp dialout /dev/pts/"),
    ],
)
async def test_no_permission(doctor, pty, as_stranger, situation, advice):
    as_stranger(pty, **situation)
    report = await doctor(at(pty), status=1)
    assert f"{pty}: permission denied" in report
    assert advice in report


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("minicom", "kill 812"),
        ("agetty", "sudo systemctl mask --now serial-getty@"),
        ("ModemManager", "sudo systemctl stop ModemManager.service"),
    ],
)
async def test_the_port_is_held(doctor, machine, reader, name, command):
    machine.process(812, name, has_open=reader.port)
    report = await doctor(reader.settings(), status=1)
    assert f"held by {name} (pid 812)" in report
    assert command in report
    assert not reader.wire.received


@pytest.mark.parametrize("is_told", [False, True])
async def test_modem_manager(doctor, machine, reader, is_told):
    machine.adapter("ttyUSB0", reader.port, udev="E:ID_MM_DEVICE_IGNORE=1" if is_told else "")
    machine.process(640, "ModemManager")
    report = await doctor(at(machine.by_id("A1")), status=0)
    assert ("ModemManager runs" in report) != is_told
    if not is_told:
        assert rule_in(report) == (
            'ATTRS{idVendor}=="0403", ATTRS{idProduct}=="6001", ENV{ID_MM_DEVICE_IGNORE}="1"'
        )


async def test_brltty(doctor, machine):
    machine.usb_device("1a86:7523", "USB Serial", driver="usbfs")
    machine.process(700, "brltty")
    report = await doctor(at(machine.by_id("A1")), status=1)
    assert "USB device 1a86:7523 (USB Serial) has no port: brltty runs" in report
    assert "sudo systemctl mask --now brltty.service brltty-udev.service" in report


async def test_another_program_has_taken_the_adapter(doctor, machine):
    machine.usb_device(driver="usbfs")
    assert "taken it from the kernel" in await doctor(at(machine.by_id("A1")), status=1)


async def test_no_kernel_driver(doctor, machine):
    machine.usb_device("0403:e3b4")
    machine.usb_device("046d:c077", "Mouse")
    machine.usb_device("067b:2773", "Disk", driver="usb-storage")
    report = await doctor(at(machine.by_id("A1")), status=1)
    assert "USB device 0403:e3b4 (a parsec reader) has no port: no kernel driver" in report
    assert rule_in(report) == (
        'ACTION=="add", SUBSYSTEM=="usb", ATTR{idVendor}=="0403", ATTR{idProduct}=="e3b4", '
        "RUN+=\"/bin/sh -c 'modprobe ftdi_sio; "
        "echo 0403 e3b4 > /sys/bus/usb-serial/drivers/ftdi_sio/new_id'\""
    )


async def test_the_latency_timer(doctor, machine, reader):
    machine.adapter("ttyUSB0", reader.port, latency=16)
    report = await doctor(at(machine.by_id("A1")), status=0)
    assert "latency timer holds each reply back for up to 16 ms" in report
    assert rule_in(report).endswith('ATTR{latency_timer}="1"')


async def test_names_that_can_change(doctor, machine, reader):
    numbered = machine.adapter("ttyUSB0", reader.port)
    assert f"set 'port: {machine.by_id('A1')}'" in await doctor(at(numbered), status=0)
    machine.usb_device(serial="A1", driver="ftdi_sio")
    report = await doctor(at(machine.by_id("A1")), status=0)
    assert f"two adapters share this id\n         set 'port: {machine.by_path(1)}'" in report


async def test_silence_echo_and_noise(doctor, only_factory_speeds, pty):
    async with SchlegelSimulator() as echoing, SchlegelSimulator(baud=19200) as noisy:
        echoing.wire.echo = True
        echoing.power_off()
        noisy.place(ClassicCard("DB09746D"))
        noisy.start_reporting(period=20)
        readers = {"silent": at(pty), "echoing": at(echoing.port), "noisy": at(noisy.port)}
        report = await doctor(readers=readers, status=1)
    assert "silent: no answer: nothing is heard\n         check its power" in report
    assert "echoing: no answer: the line echoes each request" in report
    assert "noisy: no answer: bytes are heard that make no sense" in report


async def test_the_wrong_speed_family_address_or_wire(doctor):
    async with (
        ParsecSimulator(baud=9600) as slow,
        EasyidentSimulator() as other,
        ParsecSimulator(address=7) as moved,
        ParsecSimulator() as new,
        SchlegelSimulator() as deaf,
    ):
        deaf.receive = lambda data: None
        deaf.place(ClassicCard("DB09746D"))
        deaf.start_reporting(period=20)
        readers = {
            "slow": slow.settings(baud=115200),
            "other": at(other.port),
            "moved": moved.settings(address=1),
            "new": new.settings(address=1, baud=115200),
            "deaf": deaf.settings(),
        }
        report = await doctor(readers=readers, status=1)
    found = "no answer: a reader of the family"
    assert f"slow: {found} parsec is there at 9600 baud\n         set 'baud: 9600'\n" in report
    assert f"other: {found} easyident is there at 9600 baud\n         set 'driver: easyi" in report
    assert f"moved: {found} parsec is there at 9600 baud\n         set 'address: 7'\n" in report
    assert f"new: {found} parsec is there at 115200 baud\n         set 'address: 0'\n" in report
    assert f"deaf: {found} schlegel is heard on the line\n         check the wire" in report


async def test_an_echoing_bus_that_works_and_a_wrong_crc_form(doctor):
    wire = Wire()
    wire.echo = True
    async with ParsecSimulator(wire, address=1) as one, ParsecSimulator(wire, address=2) as two:
        readers = {"in": one.settings(), "out": two.settings(crc="without_stx")}
        report = await doctor(readers=readers, status=1)
    assert "ok       in: answers at 9600 baud: PR-P05.R, firmware 4.4" in report
    assert "ok       in: the line echoes each request" in report
    assert "fault    out: the reader has crc with_stx" in report


async def test_listen_only_readers_get_no_byte(doctor, reader, pty, monkeypatch):
    monkeypatch.setattr("readerd.diagnosis.doctor.serial_reader._LISTEN_ONLY_SECONDS", 1)
    async with SchlegelSimulator(baud=9600) as foreign:
        for talker in (reader, foreign):
            talker.place(ClassicCard("DB09746D"))
            talker.start_reporting(period=20)
        readers = {
            "door": reader.settings(listen_only=True),
            "idle": at(pty, listen_only=True),
            "foreign": at(foreign.port, listen_only=True, driver="easyident"),
        }
        report = await doctor(readers=readers, status=1)
    assert "ok       door: is heard at 115200 baud" in report
    assert "warning  idle: the port opens, and nothing is heard" in report
    assert "foreign: what is heard comes from the family schlegel, not easyident" in report
    assert not reader.wire.received + foreign.wire.received


@pytest.fixture
def closed_port():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        yield bound.getsockname()[1]


async def test_the_real_command_on_what_has_no_probe_or_cannot_be_reached(tmp_path, closed_port):
    async with BalluffSimulator() as processor:
        readers = {
            "pallet": processor.settings(),
            "plc": {"driver": "balluff", "port": f"modbus://127.0.0.1:{closed_port}"},
            "converter": at(f"tcp://127.0.0.1:{closed_port}"),
            "plugged": {"driver": "acme", "port": "nowhere"},
        }
        mqtt = {"url": f"mqtt://127.0.0.1:{closed_port}"}
        result = await process.readerd("doctor", "-c", write_config(tmp_path, readers, mqtt=mqtt))
    assert result.status == 1
    assert f"ok       pallet: {processor.port} can be read" in result.out
    for name in ("plc", "converter", "broker"):
        (line,) = (line for line in result.out.splitlines() if f"fault    {name}: " in line)
        assert "refused" in line
    assert "fault    plugged: no driver 'acme' is installed" in result.out


async def test_a_broken_plug_in_is_only_a_warning(doctor, reader, monkeypatch, tmp_path):
    monkeypatch.setattr("readerd.diagnosis.probes.family_names", lambda: ["acme", "schlegel"])
    result = await in_process("doctor", "-c", write_config(tmp_path, {"door": reader.settings()}))
    assert (result.status, "door: answers" in result.out) == (0, True)
    assert "warning  plug-in: no driver 'acme'" in result.err


@pytest.mark.parametrize(("password", "level"), [("right-word", "ok"), ("wrong-word", "fault")])
async def test_the_login_to_the_broker(doctor, tmp_path, password, level):
    async with Mosquitto(tmp_path, login=("readerd", "right-word")) as broker:
        mqtt = {"url": broker.url, "username": "readerd", "password": password}
        report = await doctor(at("absent"), status=1, mqtt=mqtt)
    assert f"{level:9}broker: " in report
    assert password not in report


async def test_secret_files(doctor, reader, tmp_path):
    tmp_path.chmod(0o755)
    for name, mode in (("open.key", 0o644), ("closed.key", 0o640)):
        (tmp_path / name).write_text("A0A1A2A3A4A5")
        (tmp_path / name).chmod(mode)
    keys = {name: {"file": f"{name}.key"} for name in ("open", "closed", "missing")}
    report = await doctor(reader.settings(), status=2, keys=keys)
    assert f"keys.missing: cannot read the secret file {tmp_path}/missing.key" in report
    assert f"sudo chmod o= {tmp_path}/open.key" in report
    assert f"ok       secrets: {tmp_path}/closed.key" in report
    assert "A0A1" not in report


@pytest.mark.parametrize(
    ("settings", "finding"),
    [
        ({"socket": "readerd.yaml"}, "socket: {}/readerd.yaml exists and is not a socket"),
        ({"socket": "readerd.yaml/s"}, "socket: {}/readerd.yaml is not a folder"),
        ({"socket": "s" * 120}, "is longer than 107 bytes"),
        ({"socket_group": "no-such-group"}, "sudo groupadd --system no-such-group"),
        ({"journal": {"path": "readerd.yaml/events.db"}}, "fault    journal: "),
        ({"journal": {"path": "readerd.yaml"}}, "fault    journal: "),
    ],
)
async def test_the_places_of_socket_and_journal(doctor, tmp_path, settings, finding):
    assert finding.format(tmp_path) in await doctor(at("absent"), status=1, **settings)


async def test_without_a_configuration_it_lists_the_ports_and_opens_none(machine, reader, pty):
    machine.adapter("ttyUSB0", reader.port)
    machine.process(812, "screen", has_open=machine.uart("ttyAMA0", pty))
    result = await in_process("doctor")
    assert f"readerd scan {machine.by_id('A1')}" in result.out
    assert "ttyAMA0: held by screen (pid 812)" in result.out
    assert (result.status, reader.wire.received) == (0, b"")


async def test_a_running_daemon_is_asked_and_its_ports_are_left_alone(
    doctor, machine, reader, pty, tmp_path
):
    machine.adapter("ttyUSB0", reader.port, latency=16)
    readers = {
        "door": at(machine.by_id("A1"), listen_only=True),
        "gone": at(str(tmp_path / "gone")),
        "mute": at(pty),
    }
    async with serving(load_config(write_config(tmp_path, readers))) as engine:
        for name in engine.reader_names:
            await engine.wait_started(name)
        reader.wire.inject(bytes.fromhex("FF 5000002373") * 6)
        await until(lambda: engine.reader_status("door").bad_frames == 6)
        machine.process(900, "readerd", has_open=reader.port)
        machine.process(812, "cat", has_open=reader.port)
        report = await doctor(readers=readers | {"new": at("other")}, status=1)
    assert not reader.wire.received
    for finding in (
        f"answers on {tmp_path}/readerd.sock",
        f"ok       journal: events are stored in {tmp_path}/events.db",
        "ok       door: online",
        "warning  door: 6 bad frames",
        "warning  door: the adapter's latency timer",
        "fault    door: the port is also held by cat (pid 812), which takes its bytes",
        f"gone: offline: no such device\n         this machine has {machine.by_id('A1')}",
        "mute: offline: the reader does not answer",
        "warning  new: the daemon does not run this reader",
    ):
        assert finding in report


async def test_who_holds_the_port_of_a_running_daemon_is_looked_up_afresh(
    doctor, machine, reader, tmp_path
):
    readers = {"door": reader.settings()}
    with closing(serial.Serial(reader.port, exclusive=True)):
        async with serving(load_config(write_config(tmp_path, readers))) as engine:
            await engine.wait_started("door")
            machine.process(812, "picocom", has_open=reader.port)
            assert "door: offline: held by picocom (pid 812)" in await doctor(
                readers=readers, status=1
            )


def test_a_failing_journal(machine):
    empty = dict.fromkeys(("last_seq", "size", "unstored"), 0) | {"first_seq": None}
    journal = JournalStatus(name="j", path="/j.db", state="failing", reason="disk full", **empty)
    finding = daemon_running._check_journal(journal, Machine())
    assert (finding.level, finding.text) == ("fault", "/j.db is failing: disk full")


async def test_a_daemon_that_hangs_keeps_its_ports(doctor, reader, tmp_path, monkeypatch):
    monkeypatch.setattr(daemon_running, "TIMEOUT", 0.1)
    with socket.create_server(str(tmp_path / "readerd.sock"), family=socket.AF_UNIX):
        report = await doctor(reader.settings(), status=1)
    assert "readerd.sock, but does not answer" in report
    assert not reader.wire.received


async def test_a_program_that_takes_the_replies_of_a_running_daemon(doctor, machine, pty, tmp_path):
    readers = {"door": at(pty)}
    async with serving(load_config(write_config(tmp_path, readers))) as engine:
        await engine.wait_started("door")
        machine.process(900, "readerd", has_open=pty)
        assert "held by" not in await doctor(readers=readers, status=1)
        machine.process(812, "cat", has_open=pty)
        report = await doctor(readers=readers, status=1)
    assert "door: offline: held by cat (pid 812)\n" in report
    assert "kill 900" not in report


@pytest.mark.parametrize("name", ["events.db", "events.db-wal"])
async def test_a_deleted_journal(doctor, machine, reader, tmp_path, name):
    readers = {"door": reader.settings()}
    async with serving(load_config(write_config(tmp_path, readers))):
        machine.process(900, "readerd", has_open=f"{tmp_path / name} (deleted)")
        report = await doctor(readers=readers, status=1)
    assert f"fault    journal: {tmp_path}/events.db was deleted" in report


async def test_a_converter_in_telnet_mode(doctor):
    async def greet(incoming, outgoing):
        with closing(outgoing), suppress(OSError):
            outgoing.write(bytes.fromhex("FFFB03 FFFD03 FFFB01 FFFE01 FFFD00 FFFB00"))
            await incoming.read()

    async with await asyncio.start_server(greet, "127.0.0.1", 0) as server:
        port = f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        reports = [await doctor(at(port, listen_only=only), status=1) for only in (False, True)]
        scan = await in_process("scan", port)
    assert (scan.status, scan.out) == (1, "")
    for report in [*reports, scan.err]:
        assert "set it to raw mode" in report
        assert "address and port" not in report


async def test_a_running_daemon_reports_its_own_broker(doctor, reader, tmp_path, closed_port):
    readers, mqtt = {"door": reader.settings()}, {"url": f"mqtt://127.0.0.1:{closed_port}"}
    async with serving(load_config(write_config(tmp_path, readers, mqtt=mqtt))) as engine:
        await until(lambda: "refused" in (engine.outputs.status("mqtt").reason or ""))
        report = await doctor(readers=readers, status=1, mqtt=mqtt)
    assert "fault    mqtt: failing: " in report
    assert "broker:" not in report


@pytest.mark.parametrize("is_stopped", [True, False])
async def test_the_daemons_client_id_is_used_only_if_no_readerd_runs(
    doctor, machine, monkeypatch, is_stopped
):
    async def check_broker(settings, node, *, daemon_stopped):
        return f"{node} {daemon_stopped}"

    monkeypatch.setattr("readerd.service.mqtt.check_broker", check_broker)
    machine.process(900, "bash" if is_stopped else "readerd")
    report = await doctor(at("absent"), status=1, node="hall", mqtt={"url": "mqtt://127.0.0.1"})
    assert f"broker: hall {is_stopped}" in report


async def test_a_working_reader_of_every_family_has_no_fault(doctor, tmp_path):
    (tmp_path / "tags.csv").write_text("uid\nDB09746D\n")
    async with demo_readers() as simulators, OsdpSimulator(secure_key="11" * 16) as secure:
        readers = {name: one.settings(allow=["everyone"]) for name, one in simulators.items()}
        readers["pcsc"]["read"] = "ndef"
        report = await doctor(
            readers=readers | {"secure": secure.settings()}, tags="tags.csv", status=0
        )
    assert all(f"ok       {name}: " in report for name in [*readers, "secure"] if name != "serial")
    assert "11" * 16 not in report


async def test_a_plain_serial_reader_with_the_wrong_format(doctor):
    async with SerialSimulator() as reader:
        reader.place(reader.sample_card())
        assert "set 'format: em4100'" in await doctor(reader.settings(format="7941e"), status=1)
        assert not reader.wire.received
