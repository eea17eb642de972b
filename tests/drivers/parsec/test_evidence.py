"""A resting card never arrives fresh twice, and a late reply says so.

The sleeps are the lengths of faults and absences.
"""

import asyncio

import pytest

from readerd.drivers.parsec import polling
from readerd.drivers.parsec.codec import encode
from readerd.testing import ClassicCard, ParsecSimulator
from tests.support.hubs import online
from tests.support.parsec import ACTIVATE_A, bus, bus_settings, hub_for, once, polls, states
from tests.support.waiting import expect, next_event, until

UID, HALT_A = "DB09746D", 0x68
POLL = encode(ACTIVATE_A, b"\x52", "with_stx", target=1)
CARD = encode(0, bytes.fromhex("0400 08" + UID), "with_stx", source=1)
NO_CARD = encode(1, b"", "with_stx", source=1)


@pytest.mark.parametrize("is_long", [False, True])
async def test_a_power_cut_on_a_bus_gives_no_second_fresh_arrival(is_long):
    async with bus({}, {}) as (one, two), hub_for(bus_settings([one, two])) as (_, events):
        await states(events, 2)
        card = one.place(ClassicCard())
        await expect(events, f"arrived {UID}")
        one.power_off()
        if is_long:
            await expect(events, f"departed {UID} reader_lost", "offline")
        else:
            await asyncio.sleep(0.3)
        one.power_on()
        if is_long:
            await expect(events, "online", f"arrived {UID} resumed")
        await polls(one)
        one.remove()
        await expect(events, f"departed {UID} timeout")
        one.place(card)
        assert (await next_event(events)).fresh


async def test_a_second_restart_right_after_set_up_is_no_evidence():
    def restart_before_the_first_poll(request):
        halts.append(request[4] == HALT_A)
        if halts[-3:] == [True, False, False]:
            reader.on_request = None
            reader._radio.restart()

    async with ParsecSimulator() as reader, online(reader, interval="5ms") as (_, events):
        reader.place(ClassicCard())
        await expect(events, f"arrived {UID}")
        await reader.unplug()
        await expect(events, f"departed {UID} reader_lost", "offline")
        halts, reader.on_request = [], restart_before_the_first_poll
        await reader.plug()
        await expect(events, "online", f"arrived {UID} resumed")
        assert reader.on_request is None


async def test_radio_errors_are_no_evidence_but_keep_no_tag_for_ever(monkeypatch):
    monkeypatch.setattr(polling, "GARBLED_GRACE", 3600)
    async with ParsecSimulator() as reader, online(reader, interval="5ms") as (hub, events):
        reader.place(ClassicCard())
        await expect(events, f"arrived {UID}")
        await polls(reader, 1)
        send, no_card = reader.send, encode(1, b"", "with_stx")
        reader.send = lambda data: send(encode(5, b"", "with_stx") if data == no_card else data)
        reader.remove()
        await polls(reader)
        assert len((await hub.status()).readers[0].tags) == 1
        monkeypatch.setattr(polling, "GARBLED_GRACE", 0)
        await expect(events, f"departed {UID} timeout")


async def test_a_tag_arrives_although_the_rest_of_its_round_fails():
    async with ParsecSimulator() as reader, online(reader, interval="5ms") as (_, events):
        once(reader, HALT_A, reader.power_off)
        reader.place(ClassicCard())
        assert (await next_event(events)).fresh
        await expect(events, f"departed {UID} reader_lost", "offline")


async def test_a_tap_in_a_reply_that_came_after_its_timeout_is_recorded_with_a_delay():
    def tap():
        reader.place(ClassicCard())
        reader.wire.stalled = True

    async with ParsecSimulator() as reader, online(reader, interval="5ms") as (_, events):
        once(reader, ACTIVATE_A, tap)
        await until(lambda: reader.cards)
        await asyncio.sleep(1.1)
        reader.remove()
        reader.wire.stalled = False
        arrival, _ = await expect(events, f"arrived {UID}", f"departed {UID} timeout")
        assert arrival.delay >= 1.1


@pytest.mark.parametrize("fault", [POLL, b""], ids=["the reader is dead", "the other host is"])
async def test_listening_takes_only_answered_polls_for_evidence(fault):
    async def carry(traffic, seconds):
        for _ in range(round(seconds / 0.05)):
            reader.wire.inject(traffic)
            await asyncio.sleep(0.05)

    async with (
        bus({}) as (reader,),
        hub_for(bus_settings([reader], listen_only=True)) as (_, events),
    ):
        await expect(events, "online")
        await carry(POLL + NO_CARD, 0.3)
        await carry(POLL + CARD, 0.2)
        await carry(fault, 1.5)
        await carry(POLL + CARD, 0.2)
        await carry(POLL + NO_CARD, 1.2)
        await carry(POLL + CARD, 0.1)
        gone = f"departed {UID} timeout"
        await expect(events, f"arrived {UID}", gone, f"arrived {UID} resumed", gone)
        assert (await next_event(events)).fresh
