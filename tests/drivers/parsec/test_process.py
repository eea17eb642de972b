"""The real daemon on ptys, through the faults that are particular to Parsec."""

from readerd.testing import ClassicCard, ParsecSimulator, TypeBCard
from tests.support.parsec import (
    ACTIVATE_A,
    BOTH_TYPES,
    TEST,
    bus,
    bus_settings,
    once,
    polls,
    states,
)
from tests.support.process import daemon
from tests.support.waiting import expect, until


async def test_one_reader_through_a_late_reply_noise_and_a_power_cut(tmp_path):
    async with ParsecSimulator(baud=9600, crc="without_stx") as reader:
        settings = reader.settings(baud=57600, interval="5ms", technologies=BOTH_TYPES)
        async with daemon(tmp_path, {"door": settings}) as run:
            await expect(run, "online")
            reader.place(ClassicCard())
            await expect(run, "arrived DB09746D")

            send, held = reader.send, []

            def release():
                reader.send = send
                send(held[0])

            def hold_back():
                reader.send = held.append
                once(reader, TEST, release)

            once(reader, ACTIVATE_A, hold_back)
            await until(lambda: held and reader.send == send)
            reader.wire.inject(b"AT+GCAP\r\n\x02\x00\x00\x00\x00\xfe")
            await polls(reader)

            reader.power_off()
            await expect(run, "departed DB09746D reader_lost", "offline")
            reader.power_on()
            await expect(run, "online", "arrived DB09746D resumed")
            assert reader.baud == 57600
            reader.place(TypeBCard())
            await expect(run, "arrived 5A1C3E77")
            assert await run.stop() == 0


async def test_an_echoing_bus_with_a_reader_that_dies(tmp_path):
    async with bus({}, {"crc": "without_stx"}) as (one, two):
        one.wire.echo, one.wire.split = True, 5
        async with daemon(tmp_path, bus_settings([one, two])) as run:
            assert await states(run, 2) == {"r1": "online", "r2": "online"}
            one.place(ClassicCard())
            await expect(run, "arrived DB09746D")
            two.power_off()
            assert await states(run, 1) == {"r2": "offline"}
            two.power_on()
            assert await states(run, 1) == {"r2": "online"}
            await one.unplug()
            assert await states(run, 3) == {"r1": "offline", "r2": "offline"}
            await one.plug()
            assert await states(run, 3) == {"r1": "arrived", "r2": "online"}
            assert await run.stop() == 0
            await expect(run, "departed DB09746D shutdown")
