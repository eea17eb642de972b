"""`readerd.start` in a program that ends without closing it."""

import asyncio

import pytest

import readerd
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.waiting import brief, expect


@pytest.mark.parametrize("in_transaction", [False, True])
async def test_returning_from_main_stops_a_background_hub_cleanly(tmp_path, in_transaction):
    async def background(ready):
        async with readerd.start(config) as hub, hub.subscribe() as events:
            await expect(events, "online", "arrived DB09746D")
            if in_transaction:
                async with hub.reader("door").transaction():
                    ready.set()
                    await asyncio.Future()
            ready.set()
            await asyncio.Future()

    async def main():
        ready = asyncio.Event()
        tasks.append(asyncio.create_task(background(ready)))
        await asyncio.wait_for(ready.wait(), 30)

    tasks, journal = [], {"path": str(tmp_path / "events.db")}
    async with SchlegelSimulator() as simulator:
        simulator.place(ClassicCard("DB09746D"))
        config = {"readers": {"door": simulator.settings(hold="1h")}, "journal": journal}
        await asyncio.to_thread(asyncio.run, main())  # it cancels every task at once
        assert simulator.reporting[1] == 100
    async with readerd.start({"readers": {}, "journal": journal}) as hub:
        stored = [brief(event) async for event in hub.history()]
    assert stored == ["online", "arrived DB09746D", "departed DB09746D shutdown"]
