"""The driver against an implementation that somebody else wrote, on a pty."""

import asyncio
from time import monotonic

import osdp
import pytest
from osdp import commands
from osdp import events as reports

from readerd.drivers.osdp.codec import Request
from readerd.drivers.osdp.probe import OsdpProbe
from readerd.errors import UnsupportedError
from readerd.testing import Wire
from tests.support.hubs import online, status_of
from tests.support.osdp import (
    DEFAULT_KEY,
    KEY,
    NEW_KEY,
    W26,
    Peripheral,
    bus_settings,
    expect_tap,
    once,
    polls,
)
from tests.support.parsec import hub_for, states
from tests.support.waiting import expect

MODES = {"plain": {}, "secure": {"key": KEY}, "enforced": {"key": KEY, "flags": ["EnforceSecure"]}}


@pytest.fixture(params=MODES)
async def peer(request):
    async with Peripheral(**MODES[request.param]) as peer:
        yield peer


def show(peer, data=W26, bits=26):
    assert peer.device.submit_event(reports.CardRead(data=data, bits=bits))


async def test_identity_cards_keys_and_tamper(peer):
    async with online(peer, interval="5ms") as (hub, events):
        assert peer.device.is_sc_active() == bool(peer.key)
        status = await status_of(hub)
        assert (status.model, status.firmware) == ("vendor 00068E model 7", "5.62.0")
        show(peer)
        arrival = await expect_tap(events)
        assert arrival.fresh
        assert arrival.details == {"bits": 26, "raw": "BB032180", "facility": 118, "number": 1603}
        peer.device.submit_event(reports.KeyPress(data=b"1234"))
        for state, kind in [(1, "tampered"), (0, "intact")]:
            local = osdp.StatusReportType.Local
            peer.device.submit_event(reports.Status(type=local, report=bytes([state, 0])))
            await expect(events, kind)
        # Every length, for the padding of the data and of the MAC.
        for size in range(2, 41):
            show(peer, bytes(range(0x80, 0x80 + size - 1)) + b"\0", size * 8)
            await expect_tap(events, bytes(range(0x80, 0x80 + size - 1)).hex().upper() + "00")
        assert (await status_of(hub)).bad_frames == 0


async def test_lights_sounds_and_relays_mean_the_same_to_libosdp(peer):
    async with online(peer) as (hub, _):
        door = hub.reader("door")
        await door.call("led", colour="red", time="1.5s", blink="200ms")
        await door.call("led", colour="blue")
        await door.call("buzzer", count=3, time="400ms")
        await door.call("output", number=1, state="on", time="30s")
        await door.call("output", state="off")
        with pytest.raises(UnsupportedError, match="NAK 3"):
            await door.call("led", number=5, colour="red")
    timed, lasting, buzzer, on, off = peer.commands
    blink, colours = timed.temporary, osdp.LEDColor
    assert (blink.on_color, blink.off_color) == (colours.Red, colours.Black)
    assert (blink.on_count, blink.off_count, blink.timer_count, timed.permanent) == (2, 2, 15, None)
    assert lasting.permanent.on_color == colours.Blue
    assert buzzer == commands.Buzzer(on_count=4, off_count=4, rep_count=3)
    codes = osdp.OutputControlCode
    assert on == commands.Output(output_no=1, control_code=codes.TemporaryOn, timer_count=300)
    assert off == commands.Output(control_code=codes.PermanentOff)


async def test_a_lost_reply_neither_loses_nor_doubles(peer):
    async with online(peer, interval="5ms") as (hub, events):
        once(peer, Request.POLL, lambda: (show(peer), setattr(peer.wire, "drop", 1)))
        await expect_tap(events)
        once(peer, Request.OUT, lambda: setattr(peer.wire, "corrupt", 1))
        await hub.reader("door").call("output", state="on")
        show(peer, b"\x12\x34", 16)
        await expect_tap(events, "1234")
    assert len(peer.commands) == 1


async def test_cards_outlast_a_short_and_a_long_outage(monkeypatch):
    """libosdp drops a secure session after 8 s. That takes time, so the cases run together."""
    monkeypatch.setattr("readerd.core.supervision.reconnect_backoff.MAX_DELAY", 0.2)

    async def run(mode, seconds):
        async with Peripheral(**MODES[mode]) as peer, online(peer) as (_, events):
            # The first card is in a reply that is lost, and the second waits in the reader.
            once(peer, Request.POLL, lambda: (show(peer), setattr(peer.wire, "cut", True)))
            await expect(events, "offline")
            show(peer, b"\x12\x34", 16)
            began = monotonic()
            await asyncio.sleep(seconds)
            waited = monotonic() - began
            # The line returns just before an attempt, which begins with the unanswered poll.
            peer.resumes_with, peer.wire.cut = peer.last_request, False
            await expect(events, "online")
            if seconds < 8 or mode == "plain":  # the lost reply ends with its secure session
                assert (await expect_tap(events)).delay > waited
            assert (await expect_tap(events, "1234")).delay > waited
            show(peer, b"\x56\x78", 16)
            assert (await expect_tap(events, "5678")).fresh

    await asyncio.gather(*(run(mode, seconds) for mode in MODES for seconds in (1, 8.5)))


async def test_a_card_from_before_the_start_is_of_unknown_age(peer):
    async with online(peer):
        pass
    show(peer)
    async with online(peer) as (_, events):
        assert (await expect_tap(events)).delay == 86400


@pytest.mark.parametrize(
    ("mode", "key", "reason"),
    [
        ("secure", NEW_KEY, "another key than secure_key"),
        ("enforced", DEFAULT_KEY, "secure channel: "),
        ("enforced", "off", "demands a secure channel"),
        ("plain", KEY, "secure channel: "),
    ],
)
async def test_there_is_no_fallback(mode, key, reason):
    async with Peripheral(**MODES[mode]) as peer:
        show(peer)
        async with hub_for({"door": peer.settings(secure_key=key)}) as (hub, events):
            (offline,) = await expect(events, "offline")
            assert reason in offline.reason
            assert (await status_of(hub)).arrivals == 0


async def test_installing_a_key():
    async with Peripheral(flags=["InstallMode"]) as peer:
        async with online(peer, secure_key=DEFAULT_KEY) as (hub, events):
            await hub.reader("door").call("install_key", key=NEW_KEY, force=True)
            show(peer)
            await expect_tap(events)
        assert peer.commands == [commands.Keyset(data=bytes.fromhex(NEW_KEY))]
        async with online(peer, secure_key=NEW_KEY):
            await polls(peer)
            assert peer.device.is_sc_active()


async def test_a_bus_of_plain_and_secure_devices_with_echo():
    wire = Wire()
    wire.echo = True
    async with (
        Peripheral(wire, address=1) as first,
        Peripheral(wire, address=2, **MODES["enforced"]) as second,
        hub_for(bus_settings([first, second])) as (_, events),
    ):
        assert await states(events, 2) == {"r1": "online", "r2": "online"}
        for peer in (second, first):
            show(peer)
            assert (await expect_tap(events)).reader == f"r{peer.address}"


@pytest.mark.parametrize(("mode", "key"), [("plain", "off"), ("enforced", {"file": "osdp-3.key"})])
async def test_the_probe_finds_the_address_and_takes_no_card(mode, key):
    async with Peripheral(address=3, **MODES[mode]) as peer:
        show(peer)
        found = await OsdpProbe().ask(peer.port, 9600)
        assert found.settings == {"address": 3, "secure_key": key}
        assert found.identity.firmware == "5.62.0"
        async with online(peer) as (_, events):
            await expect_tap(events)
