import asyncio

import pytest
import structlog

import readerd
from readerd.core.supervision import supervisor
from readerd.drivers.schlegel.driver import SchlegelDriver
from readerd.testing import ClassicCard, SchlegelSimulator, UltralightCard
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


@pytest.mark.parametrize("work", ["dump", "read", "write"])
async def test_a_stop_ends_long_card_work_at_the_next_unit_and_leaves_the_reader_reporting(work):
    async with SchlegelSimulator() as simulator:
        own = simulator.place(UltralightCard(model="ntag216"))
        before, data, under_way = bytes(own.memory), b"\xaa" * 800, asyncio.Event()

        def slow_down(done, total):
            simulator.wire.delay = 0.02
            under_way.set()

        async def use(door):
            async with door.transaction() as card:
                arguments = {"dump": (), "read": (4, 200), "write": (4, data)}[work]
                await getattr(card, work)(*arguments, progress=slow_down)

        async with online(simulator) as (hub, _):
            using = asyncio.create_task(use(hub.reader("door")))
            await under_way.wait()
        assert simulator.reporting[1] == 100
        with pytest.raises(readerd.OfflineError) as caught:
            await using
        end = 16 + 4 * caught.value.written
        assert own.memory == before[:16] + data[: end - 16] + before[end:]
        assert caught.value.outcome == ("partial" if work == "write" else None)


async def test_a_caller_that_is_cancelled_just_as_it_leaves_the_hub_still_frees_the_port():
    async with SchlegelSimulator() as simulator:

        async def use():
            async with online(simulator):
                asyncio.current_task().cancel()

        await asyncio.wait([asyncio.create_task(use())])
        await until(lambda: "readerd:door" not in {one.get_name() for one in asyncio.all_tasks()})
        async with online(simulator):
            pass
