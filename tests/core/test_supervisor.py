import asyncio

import structlog

import readerd
from readerd.core import supervisor
from readerd.drivers.schlegel.driver import SchlegelDriver
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until


async def test_retries_slow_down_to_one_in_three_seconds_and_log_once(tmp_path, monkeypatch):
    pauses = []

    class Hurried:
        def __getattr__(self, name):
            return getattr(asyncio, name)

        async def sleep(self, seconds):
            pauses.append(seconds)
            await asyncio.sleep(0)

    monkeypatch.setattr(supervisor, "asyncio", Hurried())
    readers = {"door": {"driver": "schlegel", "port": str(tmp_path / "none")}}
    with structlog.testing.capture_logs() as log:
        async with readerd.start({"readers": readers}) as hub:
            await until(lambda: len(pauses) >= 20)
            assert [event.kind async for event in hub.history()] == ["offline"]
    assert pauses[:8] == [0.1, 0.2, 0.4, 0.8, 1.6, 3, 3, 3]
    assert [line["event"] for line in log] == ["offline"]


async def test_a_bug_in_a_driver_costs_one_reconnect(monkeypatch):
    async def fail_once(driver):
        monkeypatch.undo()
        raise KeyError

    monkeypatch.setattr(SchlegelDriver, "tend", fail_once)
    async with SchlegelSimulator() as simulator, online(simulator) as (hub, events):
        offline, _ = await expect(events, "offline", "online")
        assert offline.reason == "a fault in the driver: KeyError"
        assert (await status_of(hub)).reconnects == 1


async def test_a_stop_in_a_transaction_leaves_the_reader_reporting():
    async with SchlegelSimulator() as simulator:
        simulator.place(ClassicCard())
        async with online(simulator) as (hub, _):
            inside = asyncio.Event()

            async def stay():
                async with hub.reader("door").transaction():
                    inside.set()
                    await asyncio.Future()

            staying = asyncio.create_task(stay())
            await inside.wait()
            assert simulator.reporting[1] == 0
        assert simulator.reporting[1] == 100
        staying.cancel()
        await asyncio.wait([staying])


async def test_present_events_go_only_to_those_who_ask_and_each_frame_is_counted():
    async with (
        SchlegelSimulator() as simulator,
        online(simulator, interval="5ms", hold="1h") as (hub, events),
    ):
        simulator.place(ClassicCard())
        await expect(events, "arrived DB09746D")
        async with hub.subscribe(kinds=["present"]) as repeats:
            before = (await status_of(hub)).frames
            seen = await expect(repeats, *["present DB09746D"] * 10)
        assert {event.seq for event in seen} == {None}
        assert (await status_of(hub)).frames >= before + 10
        simulator.place(ClassicCard("01020304"))
        await expect(events, "arrived 01020304")
