"""Arrivals and departures around transactions, on a reader that is slow to scan."""

import asyncio
from contextlib import suppress

import readerd
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, until

UID = "DB09746D"


class Slow(SchlegelSimulator):
    """It pushes nothing while `asleep`, like a reader whose next scan has yet to come."""

    asleep = False

    def _push(self, card, notice):
        if not self.asleep:
            super()._push(card, notice)


async def time_passes(seconds):
    loop = asyncio.get_running_loop()
    end = loop.time() + seconds
    await until(lambda: loop.time() > end)


async def test_a_resting_tag_resumes_although_a_long_transaction_came_first():
    async with Slow() as simulator, online(simulator, hold="1s") as (hub, events):
        simulator.place(ClassicCard(UID))
        await expect(events, f"arrived {UID}")
        await simulator.unplug()
        await expect(events, f"departed {UID} reader_lost", "offline")
        simulator.asleep = True
        await simulator.plug()
        await expect(events, "online")
        async with hub.reader("door").transaction():
            await time_passes(1.1)
            simulator.asleep = False
        await expect(events, f"arrived {UID} resumed")


async def test_transactions_in_a_row_do_not_make_a_resting_tag_arrive_again():
    async with Slow() as simulator, online(simulator, mode="entry") as (hub, events):
        await time_passes(0.4)  # what set-up provoked is over
        simulator.place(ClassicCard(UID))
        await expect(events, f"arrived {UID}", f"departed {UID} untracked")
        other = simulator.place(simulator.sample_card(1))
        await expect(events, f"arrived {other.uid}", f"departed {other.uid} untracked")
        simulator.asleep = True
        async with hub.reader("door").transaction():
            pass
        async with hub.reader("door").transaction():
            await time_passes(0.4)
            simulator.asleep = False
            frames = (await status_of(hub)).frames

        async def both_were_announced():
            return (await status_of(hub)).frames >= frames + 3

        await until(both_were_announced)
        third = simulator.place(simulator.sample_card(2))
        await expect(events, f"arrived {third.uid}")


async def test_a_tag_departs_although_transactions_come_more_often_than_hold():
    async with SchlegelSimulator() as simulator, online(simulator, hold="1.5s") as (hub, events):
        simulator.place(ClassicCard(UID))
        await expect(events, f"arrived {UID}")
        simulator.remove()

        async def keep_trying():
            while True:
                with suppress(readerd.NoCardError):
                    async with hub.reader("door").transaction():
                        pass
                await time_passes(1)

        trying = asyncio.create_task(keep_trying())
        try:
            await expect(events, f"departed {UID} timeout")
        finally:
            trying.cancel()
            await asyncio.wait([trying])


async def test_a_card_that_is_pulled_after_its_transaction_counts_each_time_in_mode_exit():
    async with SchlegelSimulator() as simulator, online(simulator, mode="exit") as (hub, events):
        for _ in range(2):
            simulator.place(ClassicCard(UID))
            async with hub.reader("door").transaction():
                simulator.remove()
            await expect(events, f"arrived {UID}", f"departed {UID} untracked")
