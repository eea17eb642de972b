"""The signals of the serial families, against the requests in their manuals."""

import re

import pytest

import readerd
from readerd.drivers import signal_light
from readerd.drivers.easyident import driver as easyident
from readerd.drivers.easyident.commands import Led
from readerd.drivers.registry import load_family
from readerd.drivers.schlegel import driver as schlegel
from readerd.testing import (
    BalluffSimulator,
    EasyidentSimulator,
    ParsecSimulator,
    SchlegelSimulator,
)
from tests.support.hubs import online
from tests.support.waiting import expect, until

h = bytes.fromhex
# From the data sheet. The flashing ones differ from its examples in the time byte and checksum.
GREEN, BLUE = h("50 00 03 03 FF 07 01 A9"), h("50 00 03 03 FF 07 04 AC")
OFF, TURQUOISE = h("50 00 03 03 FF 07 00 A8"), h("50 00 03 03 FF 07 05 AD")
SCHLEGEL = {
    "ok": BLUE,
    "refused": h("50 00 03 03 02 07 05 50"),
    "identify": h("50 00 03 03 05 07 04 56"),
}


@pytest.fixture(autouse=True)
def short_signals(monkeypatch):
    for table in (schlegel._SIGNALS, easyident._SIGNALS):
        for meaning, (light, _) in table.items():
            monkeypatch.setitem(table, meaning, (light, 0.02))


def lights_of(simulator):
    """Returns a list that collects the LED requests from now on."""
    lights = []

    def note(request):
        if isinstance(simulator, SchlegelSimulator):
            lights.extend([request] if request[3] == 0x03 else [])
        else:
            lights.extend(re.findall(r"^led,\d+,(\w+),#", request.decode()))

    simulator.on_request = note
    return lights


@pytest.mark.parametrize("meaning", SCHLEGEL)
@pytest.mark.parametrize(
    ("leds", "idle"), [("reader", GREEN), ("host", OFF)], ids=["reader", "host"]
)
async def test_schlegel(meaning, leds, idle):
    async with SchlegelSimulator() as reader, online(reader, leds=leds) as (hub, _):
        lights = lights_of(reader)
        await hub.reader("door").signal(meaning)
        await until(lambda: len(lights) == 2)
        assert lights == [SCHLEGEL[meaning], idle]


@pytest.mark.parametrize(
    ("meaning", "colour", "manual"),
    [
        ("ok", "blue", b"led,0,blue,#03b4\r"),
        ("refused", "red", b"led,0,red,#0347\r"),
        ("identify", "blue", b"led,0,blue,#03b4\r"),
    ],
)
async def test_easyident(meaning, colour, manual):
    assert Led(colour=colour).encode(0).lower() == manual
    async with EasyidentSimulator() as reader, online(reader) as (hub, _):
        lights = lights_of(reader)
        await hub.reader("door").signal(meaning)
        await until(lambda: len(lights) == 2)
        assert lights == [colour, "green"]


async def test_the_light_returns_to_what_the_user_set():
    async with SchlegelSimulator() as reader, online(reader, leds="host") as (hub, _):
        await hub.reader("door").call("led", colour="turquoise")
        lights = lights_of(reader)
        await hub.reader("door").signal("ok")
        await until(lambda: lights == [BLUE, TURQUOISE])


async def test_with_allow_a_schlegel_shows_only_decisions(tmp_path):
    (tmp_path / "tags.csv").write_text("uid\n03E7FB6B\n")
    async with SchlegelSimulator() as reader:
        lights = lights_of(reader)
        readers = {"door": reader.settings(allow=["everyone"])}
        async with readerd.start({"readers": readers, "tags": tmp_path / "tags.csv"}):
            await until(lambda: lights == [GREEN])
            assert h("50 00 05 23 FF 64 00 04 00 E9") in reader.wire.received
            reader.place(reader.sample_card())
            await until(lambda: lights == [GREEN, SCHLEGEL["refused"], GREEN])


@pytest.mark.parametrize("kind", [SchlegelSimulator, EasyidentSimulator])
@pytest.mark.parametrize("mode", ["entry", "both"])
async def test_a_tag_that_comes_during_the_request_is_fresh(kind, mode):
    async with kind() as reader, online(reader, mode=mode) as (hub, events):
        card = reader.sample_card()
        reader.on_request = lambda request: reader.cards or reader.place(card)
        await hub.reader("door").signal("refused")
        (arrival,) = await expect(events, f"arrived {card.uid}")
    assert arrival.fresh


@pytest.mark.parametrize("kind", [SchlegelSimulator, EasyidentSimulator])
async def test_a_signal_whose_end_was_lost_is_ended_later(kind, monkeypatch):
    async def lost(self):
        raise readerd.ReaderTimeoutError("no reply")

    monkeypatch.setattr(load_family(kind.driver), "end_signal", lost)
    monkeypatch.setattr(signal_light, "_OVERDUE", 0)
    monkeypatch.setattr("readerd.drivers.base.PROBE_AFTER", 0.05)
    async with kind() as reader, online(reader) as (hub, _):
        lights = lights_of(reader)
        await hub.reader("door").signal("ok")
        await until(lambda: lights in ([BLUE, GREEN], ["blue", "green"]))


@pytest.mark.parametrize("kind", [ParsecSimulator, BalluffSimulator])
async def test_a_reader_without_lights_says_so(kind):
    async with kind() as reader, online(reader) as (hub, _):
        with pytest.raises(readerd.UnsupportedError, match="no light or sound"):
            await hub.reader("door").signal("ok")


@pytest.mark.parametrize("driver", ["schlegel", "easyident"])
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, True),
        ({"mode": "both"}, True),
        ({"mode": "entry"}, False),
        ({"mode": "exit"}, False),
        ({"listen_only": True}, False),  # the mode is unknown
        ({"listen_only": True, "mode": "cyclic"}, True),
    ],
)
def test_which_modes_report_departures(driver, settings, expected):
    model = load_family(driver).settings_class
    assert model(driver=driver, port="/dev/null", **settings).reports_departures() is expected
