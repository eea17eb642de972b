"""A resting tag never arrives fresh twice, and a late image says so.

The sleeps are the lengths of faults and absences.
"""

import asyncio
from contextlib import asynccontextmanager
from time import monotonic

import pytest

import readerd
from readerd.links import image_modbus
from readerd.testing.balluff.head import Head, _Failed
from tests.support.balluff import GR, UID, at_step, filled_tag, head_on, with_tag
from tests.support.hubs import online
from tests.support.waiting import brief, expect, next_event, until

WAYS = {
    "modbus": ({}, {}),
    "file": ({"modbus": False}, {}),
    "uid from a job": ({}, {"uid_address": 100}),
    "auto-read address": ({}, {"auto_read_address": 312}),
    "listen_only": ({}, {"listen_only": True}),
    "listen_only on a file": ({"modbus": False}, {"listen_only": True}),
}


@asynccontextmanager
async def resting(options, settings):
    head = head_on(**options)
    async with head, online(head, interval="20ms", **settings) as (_, events):
        tag = head.place(filled_tag())
        assert (await next_event(events)).fresh
        yield head, events, tag


def find_the_tag_only_after(head, seconds):
    head._head.tag, head._head._blind_until = None, monotonic() + seconds


async def next_arrival(events):
    while (event := await next_event(events)).kind != "arrived":
        assert getattr(event, "reason", None) != "reported", "the resting tag was reported gone"
    return event


async def is_fresh_after_an_absence(head, events, tag):
    head.remove()
    assert (await next_event(events)).reason == "reported"
    await asyncio.sleep(1.2)
    head.place(tag)
    assert (await next_event(events)).fresh


@pytest.fixture
def gateway(monkeypatch):
    """Holds the Modbus replies back while `held` is a list."""

    class Gateway:
        held = None

        def release(self):
            held, self.held = self.held, None
            for link, data in held:
                receive(link, data)

    def hold(link, data):
        receive(link, data) if gate.held is None else gate.held.append((link, data))

    gate, receive = Gateway(), image_modbus.ModbusLink.data_received
    monkeypatch.setattr(image_modbus.ModbusLink, "data_received", hold)
    return gate


async def place_and_stall(head, gateway):
    """The first image that shows the tag is held back."""
    gateway.held = []
    await until(lambda: gateway.held)
    head.place(filled_tag())
    gateway.release()
    gateway.held = []


async def test_a_tag_is_resumed_after_a_restart_however_its_uid_is_read():
    async def scenario(way):
        async with resting(*WAYS[way]) as (head, events, tag):
            head.power_off()
            assert [(await next_event(events)).kind for _ in range(2)] == ["departed", "offline"]
            head.power_on()
            find_the_tag_only_after(head, 0.5)
            assert (await next_arrival(events)).reason == "resumed", way
            await is_fresh_after_an_absence(head, events, tag)

    await asyncio.gather(*map(scenario, WAYS))


async def test_a_power_cut_during_a_job_is_no_departure():
    head = head_on()
    async with with_tag(head) as (reader, events, _):
        at_step(head, 2, head.power_off)
        with pytest.raises(readerd.OfflineError):
            await reader.call("read", address=0, count=60)
        await expect(events, f"departed {UID} reader_lost", "offline")
        head.power_on()
        await expect(events, "online", f"arrived {UID} resumed")


@pytest.mark.parametrize("listen_only", [False, True])
async def test_a_restart_behind_a_stalled_gateway_gives_no_event(gateway, monkeypatch, listen_only):
    async with resting({}, {"listen_only": listen_only}) as (head, events, tag):
        gateway.held = []
        monkeypatch.setattr(image_modbus, "TIMEOUT", 0.5)
        await until(lambda: gateway.held)
        find_the_tag_only_after(head, 0.9)
        await until(lambda: len(gateway.held) > 1)
        gateway.release()
        await until(lambda: head._head.tag)
        await asyncio.sleep(0.2)
        await is_fresh_after_an_absence(head, events, tag)


@pytest.mark.parametrize("is_cancelled_again", [False, True])
async def test_a_head_that_is_slow_to_find_its_tag_after_a_reset(is_cancelled_again):
    head, resets = head_on(), []

    def on_reset(outputs):
        if outputs[0] & GR:
            head.stall(False)
            resets.append(find_the_tag_only_after(head, 0.7))

    async with with_tag(head, tag_size=1023) as (reader, events, tag):
        async with reader.transaction() as card:
            at_step(head, 0, head.stall)
            reading = asyncio.create_task(card.read(0, 12))
            await until(lambda: not head.is_idle)
            head.on_request = on_reset
            reading.cancel()
            await until(lambda: resets)
            if not is_cancelled_again:
                assert await card.read(6, 6) == tag.memory[6:12]
        assert await reader.call("read", address=6, count=6) == tag.memory[6:12]
        await is_fresh_after_an_absence(head, events, tag)


async def test_a_tag_whose_uid_cannot_be_read_for_a_while_is_resumed(monkeypatch):
    def fail(*arguments):
        raise _Failed(0x02)

    head = head_on()
    async with with_tag(head) as (_, events, _tag):
        await head.unplug()
        await expect(events, f"departed {UID} reader_lost", "offline")
        with monkeypatch.context() as patch:
            patch.setattr(Head, "_await_tag", fail)
            await head.plug()
            await expect(events, "online")
            await asyncio.sleep(1.6)
        await expect(events, f"arrived {UID} resumed")


@pytest.mark.parametrize("is_still_there", [False, True])
async def test_an_overdue_image_gives_a_delay_unless_the_tag_stays(gateway, is_still_there):
    async with head_on() as head, online(head, interval="20ms") as (_, events):
        await place_and_stall(head, gateway)
        await until(lambda: gateway.held)
        await asyncio.sleep(1.2)
        if not is_still_there:
            head.remove()
        gateway.release()
        event = await next_event(events)
        assert brief(event) == f"arrived {UID}"
        assert event.fresh if is_still_there else event.delay >= 1.2
        head.remove()
        await expect(events, f"departed {UID} reported")


async def test_a_tag_in_nothing_but_overdue_images_arrives_with_a_delay(gateway):
    async with head_on() as head, online(head, interval="20ms") as (_, events):
        await place_and_stall(head, gateway)
        for _ in range(2):
            await until(lambda: gateway.held)
            await asyncio.sleep(1.1)
            gateway.release()
            gateway.held = []
        assert (await next_event(events)).delay >= 2.2
        gateway.release()
