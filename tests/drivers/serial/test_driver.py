import pytest
import yaml
from structlog.testing import capture_logs

import readerd
from readerd.drivers.serial.driver import SerialDriver
from readerd.drivers.serial.settings import PlainSerialSettings
from readerd.testing import Em4100Card, SerialSimulator, Wire
from tests.support import process
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until

UID = "010784F221"


async def test_a_reader_that_sends_once_gives_a_fresh_arrival_for_each_tap():
    async with SerialSimulator(model="id12") as reader, online(reader, hold="50ms") as (_, events):
        for _ in range(2):
            reader.place(Em4100Card(UID))
            arrival, _ = await expect(events, f"arrived {UID}", f"departed {UID} timeout")
            assert arrival.fresh
            reader.remove()
    assert not reader.wire.received


async def test_the_first_line_on_a_quiet_port_counts():
    async with (
        SerialSimulator() as reader,
        online(reader, format="line", notation="hex") as (_, events),
    ):
        reader.make_noise(b"DB09746D\r")
        await expect(events, "arrived DB09746D")


async def test_a_line_that_was_under_way_at_the_connection_is_dropped():
    wire = Wire(tcp=True)
    wire.store = True
    async with SerialSimulator(wire) as reader:
        wire.inject(b"0184F07A\r")
        async with online(reader, format="line", notation="hex") as (hub, events):
            wire.inject(b"0F0184F07A\r")
            await expect(events, "arrived 0F0184F07A")
            assert (await status_of(hub)).bad_frames == 1


async def test_a_tap_that_a_converter_stored_has_a_delay():
    wire = Wire(tcp=True)
    wire.store = True
    async with SerialSimulator(wire, model="id12") as reader:
        reader.place(Em4100Card(UID))
        async with online(reader) as (_, events):
            (arrival,) = await expect(events, f"arrived {UID}")
    assert arrival.delay == 86400


async def test_a_wrong_format_is_named_once(monkeypatch):
    monkeypatch.setattr("readerd.drivers.base.PROBE_AFTER", 0.02)
    rounds, tend = [], SerialDriver.tend
    monkeypatch.setattr(SerialDriver, "tend", lambda self: rounds.append(1) or tend(self))
    with capture_logs() as logs:
        async with (
            SerialSimulator(model="7941e") as reader,
            online(reader, format="em4100") as (hub, _),
        ):
            reader.place(Em4100Card(UID))
            await until(lambda: any("cause" in line for line in logs))
            rounds.clear()
            await until(lambda: len(rounds) >= 3)
            assert (await status_of(hub)).arrivals == 0
    causes = [line["cause"] for line in logs if "cause" in line]
    assert causes == ["it looks like 'format: 7941e'"]


async def test_it_has_no_cards_to_use():
    async with SerialSimulator() as reader, online(reader) as (hub, _):
        with pytest.raises(readerd.UnsupportedError):
            async with hub.reader("door").transaction():
                pass


def test_settings_without_effect():
    entry = {"driver": "serial", "port": "/dev/null", "notation": "hex", "length": "10"}
    assert set(PlainSerialSettings.checked(entry).ineffective()) == {"notation", "length"}
    line = PlainSerialSettings.checked(entry | {"format": "LINE", "listen_only": "no"})
    assert set(line.ineffective()) == {"listen_only"}
    assert line.reports_departures()


async def test_from_scan_to_doctor_to_events_and_a_capture(tmp_path):
    async with SerialSimulator(model="7941e") as reader:
        reader.place(Em4100Card(UID))
        scan = await process.readerd("scan", "--driver", "serial", reader.port)
        (entry,) = yaml.safe_load(scan.out)["readers"].values()
        assert entry == {"driver": "serial", "port": reader.port, "baud": 9600, "format": "7941e"}
        config = process.write_config(tmp_path, {"r": entry | {"hold": "1h"}})
        doctor = await process.readerd("doctor", "-c", config)
        assert "is heard at 9600 baud" in doctor.out
        async with process.running("run", "-c", config, "--print") as run:
            await expect(run, "online", f"arrived {UID}")
            capture = await process.readerd(
                "capture", "r", "--seconds", "0.3", "--socket", tmp_path / "readerd.sock"
            )
        assert "< 02 0A 02 01 07 84 F2 21 59 03  # tag" in capture.out
        assert not reader.wire.received
