"""A resting card never arrives fresh twice, and a card that was really away does.

The real process runs all families and modes side by side. The sleeps are the lengths of faults
and taps, or the time in which a wrong event would come.
"""

import asyncio
import time
from pathlib import Path

import pytest

import readerd
from readerd.testing import SchlegelSimulator, Wire
from tests.support.all_modes import (
    BOTH,
    ENTRY,
    EXIT,
    LISTENING,
    POLLED_SERIAL,
    PUSHING,
    REPEATING,
    TRACKING,
    site_of,
)
from tests.support.events import is_fresh
from tests.support.hubs import online
from tests.support.process import readerd as run_command
from tests.support.process import write_config
from tests.support.waiting import expect, until

SERIAL_TRACKING = REPEATING + BOTH + POLLED_SERIAL
LONGER_THAN_HOLD = 1.2


async def rest_card(door):
    door.place()
    assert is_fresh(await door.arrival())


async def cut_power(door, duration):
    """Keeps the power off until the awaitable `duration` is done."""
    door.simulator.power_off()
    door.note("power off")
    await duration
    door.simulator.power_on()
    door.note("power on")


async def works_again(door):
    if door.mode.startswith("schlegel") and door.mode != "schlegel-poll":
        await until(lambda: any(door.simulator.reporting))
    await until(lambda: door.last("reader") == "online")


async def is_only_resumed(door):
    await works_again(door)
    await asyncio.sleep(LONGER_THAN_HOLD)
    if door.mode not in ENTRY:
        await until(lambda: door.last("tag") == "arrived")
    assert {one["reason"] for one in door.arrivals()[1:]} <= {"resumed"}, "it arrived twice"


def time_kept_waiting(site):
    """The seconds for which the kernel has kept the daemon and the simulators from a core."""
    files = [Path(f"/proc/{pid}/schedstat") for pid in (site.run.process.pid, "self")]
    return sum(int(file.read_text().split()[1]) for file in files) / 1e9


async def listening_time(site, seconds):
    """Sleeps until the daemon and the simulators have had this long, whatever the machine's load.

    A daemon that is slow by itself, or blocks itself, gets no more time.
    """
    end = time.monotonic() + seconds - time_kept_waiting(site)
    while (left := end + time_kept_waiting(site) - time.monotonic()) > 0:
        await asyncio.sleep(left)


async def is_fresh_when_presented_again(door, site):
    count = len(door.arrivals())
    door.remove()
    await listening_time(site, 1.2)
    door.place()
    assert is_fresh(await door.arrival(count=count + 1)), "a new presentation is not fresh"


async def test_a_resting_card_is_resumed_after_its_reader_was_offline(tmp_path):
    async def scenario(door):
        await rest_card(door)
        await cut_power(door, until(lambda: door.last("reader") == "offline"))
        await is_only_resumed(door)
        await is_fresh_when_presented_again(door, site)

    async with site_of(TRACKING + ENTRY, REPEATING) as site, site.daemon(tmp_path):
        await site.each(scenario)


@pytest.mark.parametrize("seconds", [0.7, 2])
async def test_a_resting_card_is_resumed_after_a_short_power_cut(tmp_path, seconds):
    async def scenario(door):
        await rest_card(door)
        await cut_power(door, asyncio.sleep(seconds))
        await is_only_resumed(door)

    # Not easyident's mode `entry`: after a restart it sends the same line as for a new tap.
    modes = [*TRACKING, "schlegel-entry"]
    async with site_of(modes, REPEATING) as site, site.daemon(tmp_path):
        await site.each(scenario)


@pytest.mark.parametrize(("fault", "seconds"), [("cut", 0.7), ("cut", 2), ("stalled", 2)])
async def test_a_resting_card_is_resumed_after_a_fault_of_its_converter(tmp_path, fault, seconds):
    async def scenario(door):
        await rest_card(door)
        setattr(door.simulator.wire, fault, True)
        door.note(f"{fault} = True")
        await asyncio.sleep(seconds)
        setattr(door.simulator.wire, fault, False)
        door.note(f"{fault} = False")
        await is_only_resumed(door)

    async with site_of(tcp=SERIAL_TRACKING + ENTRY) as site, site.daemon(tmp_path):
        await site.each(scenario)


async def test_bad_frames_are_no_evidence_of_absence(tmp_path):
    async def scenario(door):
        await rest_card(door)
        door.simulator.wire.corrupt = 1000
        door.note("corrupt = 1000")
        await asyncio.sleep(1.5)
        door.simulator.wire.corrupt = 0
        door.note("corrupt = 0")
        await is_only_resumed(door)

    async with site_of(REPEATING + LISTENING + POLLED_SERIAL) as site, site.daemon(tmp_path):
        await site.each(scenario)


async def test_two_stops_of_the_process_give_no_event_for_a_resting_card(tmp_path):
    async def has_no_new_event(door):
        assert [one["kind"] for one in door.events] == ["online", "arrived"]

    async with site_of(TRACKING + LISTENING, REPEATING) as site, site.daemon(tmp_path):
        await site.each(rest_card)
        for _ in range(2):
            with site.process_stopped():
                await asyncio.sleep(0.7)
            await asyncio.sleep(0.02)
        await asyncio.sleep(LONGER_THAN_HOLD)
        await site.each(has_no_new_event)


@pytest.mark.parametrize("mode", [*REPEATING, "schlegel-both", "parsec"])
async def test_a_resting_card_is_resumed_after_a_restart_that_blocks_the_loop(tmp_path, mode):
    async def follow(events, seconds):
        async for event in events:
            site.take(event.model_dump(mode="json"))
            if event.kind == "online":
                time.sleep(seconds)

    async def is_resumed(door):
        assert (await door.arrival(count=2))["reason"] == "resumed"

    async with site_of([mode]) as site:
        config = {"readers": site.readers(), "journal": {"path": str(tmp_path / "events.db")}}
        for scenario, seconds in ((rest_card, 0), (is_resumed, 1.5)):
            if seconds and mode in REPEATING:
                delay_first_scan(site.doors[0].simulator)
            async with readerd.start(config) as hub, hub.subscribe() as events:
                following = asyncio.create_task(follow(events, seconds))
                try:
                    await site.each(scenario)
                finally:
                    following.cancel()


def delay_first_scan(simulator):
    """The reader finds its card 0.1 s after the last request, so `online` comes first."""
    card, timers = simulator.cards[0], []

    def restart_scan(_):
        for timer in timers:
            timer.cancel()
        timers.append(asyncio.get_running_loop().call_later(0.1, simulator.place, card))

    simulator.remove()
    simulator.on_request = restart_scan


async def test_debounce_leaves_one_fresh_arrival_of_a_flickering_card(tmp_path):
    async def flicker(door, times):
        for _ in range(times):
            count = len(door.arrivals())
            door.place()
            await asyncio.sleep(0.3)
            if door.mode not in EXIT:
                await door.arrival(count=count + 1)
            door.remove()
            await until(lambda n=count: door.arrivals()[n:] and door.last("tag") == "departed")
            await listening_time(site, LONGER_THAN_HOLD if door.mode in REPEATING else 0.3)

    async def has_one_fresh_arrival(door):
        assert is_fresh(door.arrivals()[0])
        assert [one["reason"] for one in door.arrivals()] == [None, *["repeated"] * 3]
        await door.tap(1)
        assert is_fresh(await door.arrival(1)), "another card is not fresh"

    async with site_of(TRACKING + LISTENING + ENTRY + EXIT, debounce="1min") as site:
        async with site.daemon(tmp_path):
            # Just after set-up, a second report of a card counts as a re-announcement.
            await listening_time(site, LONGER_THAN_HOLD)
            await site.each(lambda door: flicker(door, 3))
        async with site.daemon(tmp_path):
            await listening_time(site, LONGER_THAN_HOLD)
            await site.each(lambda door: flicker(door, 1))
            await site.each(has_one_fresh_arrival)


async def test_check_warns_of_a_hold_that_has_no_effect(tmp_path):
    without_effect = POLLED_SERIAL + BOTH + ENTRY + EXIT + ["balluff"]
    async with site_of(REPEATING + without_effect, hold="5s") as site:
        result = await run_command("check", "-c", write_config(tmp_path, site.readers()))
    warnings = [line for line in (result.out + result.err).splitlines() if "hold" in line]
    warned = {door.name for door in site.doors if any(door.name in line for line in warnings)}
    assert (result.status, warned) == (0, set(without_effect))


async def test_the_same_card_is_fresh_each_time_that_it_was_away(tmp_path):
    async def scenario(door):
        await rest_card(door)
        for _ in range(2):
            await is_fresh_when_presented_again(door, site)

    async with site_of(TRACKING + LISTENING + ENTRY, TRACKING) as site, site.daemon(tmp_path):
        await site.each(scenario)


async def test_another_card_is_fresh_right_after_an_outage(tmp_path):
    async def scenario(door):
        await rest_card(door)
        await cut_power(door, until(lambda: door.last("reader") == "offline"))
        door.remove()
        door.place(1)
        assert is_fresh(await door.arrival(1))

    async with site_of(TRACKING, SERIAL_TRACKING) as site, site.daemon(tmp_path):
        await site.each(scenario)


@pytest.mark.parametrize("then", ["stays", "leaves", "is replaced"])
async def test_an_entry_that_comes_with_the_reply_to_set_up_is_fresh_if_its_card_is_there(then):
    def hold_back_until_announced(frame):
        send(frame)
        if bytes.fromhex(card.uid) in frame and wire.stalled:
            if then != "stays":
                reader.send = lambda _: None  # its exit report is lost
                reader.remove()
                reader.send = send
            if then == "is replaced":
                reader.place(reader.sample_card(1))
            wire.stalled = False

    def stall_once(_):
        wire.stalled, reader.on_request = True, None

    wire = Wire(tcp=True)
    async with (
        SchlegelSimulator(wire) as reader,
        online(reader, mode="both", probe_interval="1s") as (_, events),
    ):
        reader.power_off()
        await expect(events, "offline")
        card = reader.place(reader.sample_card())
        send, reader.send, reader.on_request = reader.send, hold_back_until_announced, stall_once
        reader.power_on()
        _, arrival = await expect(events, "online", f"arrived {card.uid}")
        assert arrival.fresh == (then == "stays")


async def test_a_card_that_is_announced_during_a_check_of_another_arrives_once():
    wire = Wire(tcp=True)
    async with SchlegelSimulator(wire) as reader, online(reader, mode="both") as (hub, events):
        first = reader.place(reader.sample_card())
        await expect(events, f"arrived {first.uid}")

        async def transact():
            with pytest.raises(readerd.ReaderdError):
                async with hub.reader("door").transaction():
                    pass

        wire.stalled = True
        wire.received.clear()
        failing = asyncio.create_task(transact())
        pause = await until(lambda: len(wire.received))
        await until(lambda: len(wire.received) > pause)  # the check after the transaction
        reader.remove()
        second = reader.place(reader.sample_card(1))
        wire.stalled = False
        await failing
        await expect(events, f"departed {first.uid} reported", f"arrived {second.uid}")
        await until(lambda: any(reader.reporting))
        reader.remove()
        await expect(events, f"departed {second.uid} reported")


async def test_a_healthy_arrival_needs_no_more_than_its_first_report(tmp_path):
    async def scenario(door):
        await asyncio.sleep(2)  # an idle link is healthy too
        send, requests = door.simulator.send, []

        def send_and_cut(frame):
            send(frame)
            door.simulator.wire.cut = not requests  # a reply is no report
            requests.clear()

        door.simulator.on_request = requests.append
        if door.mode in EXIT:
            door.place()
        door.simulator.send = send_and_cut
        door.remove() if door.mode in EXIT else door.place()
        assert is_fresh(await door.arrival())

    async with site_of(PUSHING, PUSHING) as site, site.daemon(tmp_path):
        await site.each(scenario)
