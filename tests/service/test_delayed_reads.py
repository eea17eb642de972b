"""A read that may have waited is recorded with its `delay`, and opens no door.

The real process runs all families and modes side by side. The sleeps are the lengths of faults
and taps.
"""

import asyncio
import signal
import time

import pytest

import readerd
from tests.support.all_modes import (
    BOTH,
    ENTRY,
    EXIT,
    LISTENING,
    POLLED,
    POLLED_SERIAL,
    PUSHING,
    REPEATING,
    site_of,
)
from tests.support.events import is_fresh, time_of
from tests.support.mosquitto import Mosquitto
from tests.support.process import running
from tests.support.waiting import next_event, until

STALLS = {
    "process_stopped": {"pty": PUSHING + POLLED, "tcp": REPEATING},
    "links_stalled": {"tcp": PUSHING + POLLED_SERIAL},
}


def assert_delayed(arrival, removed):
    assert arrival["reason"] is None, "a recorder would not count it"
    assert arrival.get("delay"), "an old read has no delay"
    assert arrival["delay"] >= time_of(arrival) - removed, "the delay is too small"


@pytest.mark.parametrize("stall", STALLS)
async def test_a_tap_during_a_stall_is_recorded_and_opens_no_door(tmp_path, stall):
    removed = {}

    async def tap(door):
        removed[door] = await door.tap()

    async def is_recorded_with_delay(door):
        # On a link that stalls, one frame from a reader that is not asked looks like a live one.
        is_detectable = stall == "process_stopped" or door.mode in REPEATING + LISTENING + BOTH
        if door.mode in POLLED:  # only a poll that was already under way can have seen the card
            for arrival in door.arrivals():
                assert_delayed(arrival, removed[door])
        elif is_detectable:
            assert_delayed(await door.arrival(), removed[door])
        else:
            await door.arrival()

    async def tap_live(door, number):
        await until(lambda: door.last("reader") == "online")
        door.place(number)
        await asyncio.sleep(0.5) if door.mode in EXIT else await door.arrival(number)
        door.remove()
        assert is_fresh(await door.arrival(number)), "a live tap is not fresh"

    socket = tmp_path / "readerd.sock"
    watching = ("watch", "--json", "--since", "0", "--max-age", "2s", "--kind", "arrived")
    async with (
        Mosquitto(tmp_path) as broker,
        broker.listener() as heard,
        site_of(**STALLS[stall]) as site,
        site.daemon(tmp_path, node="site", mqtt={"url": broker.url}),
        running(*watching, "--socket", socket) as watch,
        readerd.connect(socket) as hub,
    ):
        await heard.wait_for("readerd/site/status", "online")
        watched = asyncio.create_task(next_event(watch))
        while not watched.done():  # until `watch` has subscribed
            await site.doors[0].tap(1)
            await asyncio.wait([watched], timeout=1.2)

        with getattr(site, stall)():
            await asyncio.gather(site.each(tap), asyncio.sleep(5.5))
        await asyncio.sleep(1.5)
        await site.each(is_recorded_with_delay)
        await site.each(lambda door: tap_live(door, 2))

        live = {door.arrivals(2)[0]["id"] for door in site.doors}
        old = {one["id"] for door in site.doors for one in door.arrivals() if not is_fresh(one)}
        shown = set()
        while not live <= shown:
            shown.add((await next_event(watch))["id"])

        def scans():
            return {one.json["id"] for one in heard.messages if one.topic.endswith("/scan")}

        await until(lambda: live <= scans())
        assert not old & (shown | scans())
        assert old <= {event.id async for event in hub.history(kinds=["arrived"])}


@pytest.mark.parametrize("stall", STALLS)
async def test_a_card_that_is_still_held_when_a_stall_ends_is_fresh(tmp_path, stall):
    async def is_fresh_once(door):
        await door.arrival()
        await asyncio.sleep(1.2)
        assert [is_fresh(one) for one in door.arrivals()] == [True]

    modes = {
        link: [mode for mode in modes if mode not in ENTRY + EXIT]
        for link, modes in STALLS[stall].items()
    }
    async with site_of(**modes) as site, site.daemon(tmp_path):
        with getattr(site, stall)():
            for door in site.doors:
                door.place()
            await asyncio.sleep(2)
        await site.each(is_fresh_once)


async def test_the_reply_to_a_poll_that_waited_through_a_stop_is_not_fresh(tmp_path):
    async with site_of(POLLED_SERIAL) as site, site.daemon(tmp_path):
        for door in site.doors:
            simulator = door.simulator

            def stop_at_reply(frame, simulator=simulator, send=simulator.send):
                if simulator.sample_card(0).uid_bytes in frame:
                    site.signal(signal.SIGSTOP)
                    simulator.remove()
                send(frame)

            simulator.send = stop_at_reply
            door.place()
            await until(lambda simulator=simulator: not simulator.cards)
            door.removed = time.time()
            await asyncio.sleep(1.5)
            site.signal(signal.SIGCONT)
            await door.arrival()

        async def is_delayed(door):
            assert_delayed(await door.arrival(), door.removed)

        await site.each(is_delayed)


async def test_a_tap_that_a_converter_stored_is_recorded_with_its_delay(tmp_path):
    removed = {}

    async def tap(door):
        door.simulator.wire.store = True
        removed[door] = await door.tap()

    async def is_recorded_with_delay(door):
        assert_delayed(await door.arrival(), removed[door])
        await asyncio.sleep(1.2)
        await door.tap(1)
        assert is_fresh(await door.arrival(1)), "a live tap is not fresh"
        assert len(door.arrivals()) == 1

    async with site_of(tcp=PUSHING) as site:
        async with site.daemon(tmp_path):
            pass
        await site.each(tap)
        await asyncio.sleep(1)
        async with site.daemon(tmp_path):
            await site.each(is_recorded_with_delay)
