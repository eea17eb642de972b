import asyncio

import pytest

import readerd
from readerd.drivers import base
from readerd.drivers.schlegel import commands
from readerd.testing import ClassicCard, Iso15693Card, ProcessorCard, SchlegelSimulator
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until

h = bytes.fromhex
PUSH = h("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")


@pytest.fixture
def quick_probes(monkeypatch):
    monkeypatch.setattr(base, "PROBE_AFTER", 0.05)


async def probed(simulator, times=3):
    """Returns while the reader is reporting: a probe may stop that for a moment."""
    simulator.wire.received.clear()
    await until(
        lambda: (
            simulator.wire.received.count(h("50 00 05 23 FF 64")) >= times
            and simulator.reporting[1]
        )
    )


@pytest.mark.parametrize(
    ("settings", "request_"),
    [
        ({}, "50 00 05 23 FF 64 00 04 05 EC"),
        ({"leds": "host"}, "50 00 05 23 FF 64 00 04 00 E9"),
        ({"mode": "entry", "interval": "1ms"}, "50 00 05 23 FF 01 00 01 05 8C"),
        ({"mode": "entry", "leds": "host"}, "50 00 05 23 FF 64 00 01 00 EC"),
        ({"technologies": "iso15693", "led_time": "2s"}, "50 00 05 23 04 64 00 04 02 10"),
        ({"mode": "poll"}, "50 00 05 23 FF 00 00 00 00 89"),
    ],
)
async def test_set_up(settings, request_):
    async with SchlegelSimulator() as simulator, online(simulator, **settings):
        assert simulator.wire.received[:10] == h(request_)


@pytest.mark.parametrize(
    ("mode", "on_entry", "on_exit"),
    [
        ("cyclic", ["arrived {}"], ["departed {} timeout"]),
        ("poll", ["arrived {}"], ["departed {} timeout"]),
        ("both", ["arrived {}"], ["departed {} reported"]),
        ("entry", ["arrived {}", "departed {} untracked"], []),
        ("exit", [], ["arrived {}", "departed {} untracked"]),
    ],
)
async def test_each_mode_with_each_kind_of_uid(mode, on_entry, on_exit):
    cards = [ClassicCard(), ProcessorCard(), ProcessorCard("04112233445566778899"), Iso15693Card()]
    async with (
        SchlegelSimulator() as simulator,
        online(simulator, mode=mode, interval="10ms", hold="300ms") as (_, events),
    ):
        for card in cards:
            simulator.place(card)
            await expect(events, *(line.format(card.uid) for line in on_entry))
            simulator.remove()
            await expect(events, *(line.format(card.uid) for line in on_exit))


@pytest.mark.parametrize("announces_again", [True, False])
@pytest.mark.parametrize("mode", ["entry", "both"])
async def test_probes_and_transactions_bring_no_new_arrival(quick_probes, mode, announces_again):
    async with (
        SchlegelSimulator(announces_again=announces_again) as simulator,
        online(simulator, mode=mode) as (hub, events),
    ):
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        await probed(simulator)
        async with hub.reader("door").transaction() as card:
            await card.read(4)
        await probed(simulator)
        simulator.remove()
        simulator.place(ClassicCard("03E7FB6B"))
        reason = "untracked" if mode == "entry" else "reported"
        await expect(events, f"departed DB09746D {reason}", "arrived 03E7FB6B")


async def test_an_announced_tag_that_leaves_during_a_transaction_departs():
    async with SchlegelSimulator() as simulator, online(simulator, mode="both") as (hub, events):
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        async with hub.reader("door").transaction():
            simulator.remove()
        await expect(events, "departed DB09746D timeout")


async def test_a_probe_restores_the_mode_after_a_power_cut(quick_probes):
    async with SchlegelSimulator() as simulator, online(simulator) as (_, events):
        simulator.power_off()
        simulator.power_on()
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D")


@pytest.mark.parametrize(
    ("mode", "reason"), [("cyclic", "timeout"), ("both", "reported")], ids=["cyclic", "both"]
)
async def test_listening_follows_whatever_mode_the_reader_is_in(quick_probes, mode, reason):
    async with SchlegelSimulator() as simulator:
        simulator.start_reporting(mode, period=10)
        async with online(simulator, listen_only=True) as (hub, events):
            simulator.place(ClassicCard())
            await expect(events, "arrived DB09746D")
            simulator.remove()
            await expect(events, f"departed DB09746D {reason}")
            with pytest.raises(readerd.UsageError, match="listen_only"):
                await hub.reader("door").call("led", colour="blue")
        assert not simulator.wire.received


async def test_no_push_is_believed_while_pushes_are_stopped():
    async with SchlegelSimulator() as simulator, online(simulator, hold="1h") as (hub, events):
        simulator.place(ClassicCard("03E7FB6B"))
        await expect(events, "arrived 03E7FB6B")
        async with hub.reader("door").transaction() as card:
            simulator.wire.inject(PUSH)
            await card.read(4)
        simulator.place(Iso15693Card())
        await expect(events, "arrived E00401009F2625F5")


async def test_a_push_between_request_and_reply_is_kept():
    async with SchlegelSimulator() as simulator, online(simulator) as (hub, events):
        simulator.on_request = lambda request: simulator.wire.inject(PUSH)
        await hub.reader("door").call("led", colour="blue")
        await expect(events, "arrived DB09746D")


async def test_a_late_reply_never_answers_the_next_read(monkeypatch):
    monkeypatch.setattr(commands.Read, "TIMEOUT", 0.2)
    async with SchlegelSimulator() as simulator, online(simulator) as (hub, _):
        door, card = hub.reader("door"), simulator.place(ClassicCard())
        card.memory[64:96] = b"a" * 16 + b"b" * 16
        held = []
        async with door.transaction() as selected:
            await selected.read(4)
            simulator.send = held.append
            with pytest.raises(readerd.ReaderTimeoutError):
                await door.call("read", block=4)
            del simulator.send
            simulator.on_request = lambda request: held and simulator.send(held.pop())
            assert await door.call("read", block=5) == b"b" * 16
        assert (await status_of(hub)).timeouts == 1


async def test_an_echo_is_no_reply_even_where_they_look_alike():
    async with SchlegelSimulator(extended=False) as simulator:
        simulator.wire.echo = True
        async with online(simulator) as (hub, _):
            with pytest.raises(readerd.UnsupportedError):
                await hub.reader("door").call("halt")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"baud": 4800}, "baud"),
        ({"interval": "1s"}, "at least every 255ms"),
        ({"hold": "100ms"}, "longer than interval"),
        ({"mode": "entry", "confirmations": 2}, "only once"),
        ({"mode": "poll", "listen_only": True}, "cannot be polled"),
        ({"technologies": ["iso14443b"]}, "mode: poll"),
    ],
)
async def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(readerd.ConfigError, match=words):
        async with readerd.start(
            {"readers": {"a": {"driver": "schlegel", "port": "x"} | settings}}
        ):
            pass


async def test_a_tag_that_leaves_between_a_probe_and_the_next_scan_departs(quick_probes):
    async with SchlegelSimulator() as simulator, online(simulator, mode="both") as (_, events):
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        simulator.on_request = lambda _: asyncio.get_running_loop().call_soon(simulator.remove)
        await expect(events, "departed DB09746D reported")


@pytest.mark.parametrize("announces_again", [True, False])
async def test_a_tag_that_leaves_during_an_unnoticed_power_cut_departs(
    quick_probes, announces_again
):
    async with (
        SchlegelSimulator(announces_again=announces_again) as simulator,
        online(simulator, mode="both") as (_, events),
    ):
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        simulator.power_off()
        simulator.remove()
        simulator.power_on()
        await expect(events, "departed DB09746D timeout")


async def test_a_resting_tag_is_no_tap_after_an_unnoticed_power_cut(quick_probes):
    async with (
        SchlegelSimulator(announces_again=False) as simulator,
        online(simulator, mode="entry") as (_, events),
    ):
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D", "departed DB09746D untracked")
        for _ in range(3):
            await probed(simulator)
        simulator.power_off()
        simulator.power_on()
        for _ in range(3):
            await probed(simulator)
        simulator.place(ClassicCard("03E7FB6B"))
        await expect(events, "arrived 03E7FB6B")
