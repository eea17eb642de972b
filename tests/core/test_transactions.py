"""What holds for a transaction on every family."""

import asyncio
from itertools import count

import pytest

import readerd
from readerd.drivers.schlegel.driver import SchlegelDriver
from readerd.testing import UltralightCard
from tests.support.hubs import status_of
from tests.support.rigs import FAMILIES, MIFARE, WRITABLE, on_families
from tests.support.waiting import expect


async def reports_again(r):
    """The tag that lay there all along departs only now, and no other event came before."""
    r.simulator.remove()
    await r.departure()
    other = r.simulator.place(r.make_card(1))
    await expect(r.events, f"arrived {other.uid}")


@on_families(*WRITABLE)
async def test_reporting_returns_however_a_transaction_ends(rig):
    async with rig(hold="1s") as r:
        async with r.door.transaction() as card:
            assert (card.uid, await card.read(r.address, r.units)) == (r.card.uid, r.stored())
        with pytest.raises(readerd.UsageError, match="over"):
            await card.read(r.address)
        with pytest.raises(ZeroDivisionError):
            async with r.door.transaction():
                raise ZeroDivisionError

        async def stay(inside, timeout):
            async with r.door.transaction(timeout=timeout) as card:
                await inside.put(card)
                await asyncio.Future()

        inside = asyncio.Queue()
        cancelled = asyncio.create_task(stay(inside, 30))
        await inside.get()
        cancelled.cancel()
        overdue = asyncio.create_task(stay(inside, 1.2))  # longer than `hold`
        card = await inside.get()
        async with r.door.transaction():
            with pytest.raises(readerd.UsageError, match="timeout"):
                await card.read(r.address)
        overdue.cancel()
        await asyncio.wait([cancelled, overdue])
        await reports_again(r)


@on_families(*WRITABLE)
async def test_no_card_and_the_wrong_card(rig):
    async with rig() as r:
        with pytest.raises(readerd.WrongCardError, match=r.card.uid):
            async with r.door.transaction(uid="01020304"):
                pytest.fail("it began")
        await r.only(None)
        with pytest.raises(readerd.NoCardError):
            async with r.door.transaction():
                pytest.fail("it began")


@on_families(*WRITABLE)
async def test_fifty_callers_are_served_in_order_and_get_their_own_answers(rig):
    async with rig() as r:
        served = []

        async def caller(number):
            async with r.door.transaction(timeout=120) as card:
                served.append(number)
                own = bytes([number + 1]) * r.unit_size
                await card.write(r.address, own)
                return await card.read(r.address) == own

        assert all(await asyncio.gather(*map(caller, range(50))))
        assert served == list(range(50))
        assert (await status_of(r.hub)).arrivals == 1


@on_families(*WRITABLE)
@pytest.mark.parametrize("fault", ["pull", "swap", "cancel"])
async def test_a_fault_at_each_step_of_a_write(rig, fault):
    async with rig() as r:
        before = bytes(r.card.memory)
        for step in count():
            r.card.memory[:] = before
            await r.only(r.card)
            other = r.make_card(1)
            untouched = bytes(other.memory)

            def strike(writing, other=other):
                if fault == "cancel":
                    writing.cancel()
                else:
                    r.simulator.remove()
                if fault == "swap":
                    r.simulator.place(other)

            was_struck = await write_and_check(r, step, strike)
            assert other.memory == untouched
            if not was_struck:
                break
        assert step >= 2


@on_families(*(family for family in WRITABLE if FAMILIES[family].is_serial))
async def test_a_late_reply_at_each_step_of_a_write(rig, time_out):
    async with rig() as r:
        before, simulator = bytes(r.card.memory), r.simulator

        def hold_back(writing):
            """The reply comes only when the host has given up and sends something else."""
            held = []
            simulator.send = lambda frame: (held.append(frame), time_out())

            def release(request):
                del simulator.send
                simulator.on_request = None
                for frame in held:
                    simulator.send(frame)

            simulator.on_request = release

        for step in count():
            r.card.memory[:] = before
            if not await write_and_check(r, step, hold_back):
                break
        assert step >= 2


async def write_and_check(r, step, strike):
    """Strikes at that request of a write. What the caller is told must be true of the card."""
    old, new = r.stored(), bytes(range(1, 1 + r.units * r.unit_size))
    requests, struck = count(), []

    def on_request(request):
        if next(requests) == step:
            struck.append(step)
            r.simulator.on_request = None
            strike(writing)

    async with r.door.transaction(uid=r.card.uid) as card:
        r.simulator.on_request = on_request
        writing = asyncio.create_task(card.write(r.address, new))
        await asyncio.wait([writing])
        if not struck:
            r.simulator.on_request = None
        if writing.cancelled():
            assert await card.read(r.address, r.units) == r.stored()
        elif error := writing.exception():
            assert struck, error
            done = error.written * r.unit_size
            assert r.stored()[:done] == new[:done]
            if error.outcome != "unknown":
                assert error.outcome == ("partial" if done else "not_written")
                assert r.stored()[done:] == old[done:]
        else:
            assert r.stored() == new
    return bool(struck)


@on_families(*MIFARE)
async def test_a_value_change_is_sent_once_even_if_its_reply_is_lost(rig, time_out):
    async with rig() as r, r.door.transaction() as card:
        await card.write_value(4, 10)
        before = bytes(r.card.memory)

        def lose_the_reply(frame, send=r.simulator.send):
            if r.card.memory == before:
                send(frame)
            else:
                del r.simulator.send
                time_out()

        r.simulator.send = lose_the_reply
        assert await card.increment(4, 5) == 15
        assert (await status_of(r.hub)).timeouts >= 1


@on_families("schlegel")
async def test_a_call_joins_ones_own_transaction_and_waits_for_anothers(rig):
    async with rig() as r:
        start = asyncio.Event()

        async def outsider():
            await start.wait()
            await r.door.call("led", colour="green")

        waiting = asyncio.create_task(outsider())
        async with r.door.transaction() as card:
            start.set()
            await r.door.call("led", colour="blue")
            await card.read(4)
            assert (r.simulator.led[2], waiting.done()) == (4, False)
            with pytest.raises(readerd.UsageError, match="already"):
                async with r.door.transaction():
                    pass
        await waiting
        assert r.simulator.led[2] == 1


@on_families("schlegel")
async def test_losing_the_reader_ends_the_transaction(rig):
    async with rig() as r, r.door.transaction() as card:
        await r.simulator.unplug()
        await expect(r.events, f"departed {r.card.uid} reader_lost", "offline")
        await r.simulator.plug()
        await expect(r.events, "online", f"arrived {r.card.uid} resumed")
        with pytest.raises(readerd.OfflineError) as caught:
            await card.write(4, bytes(16))
        assert caught.value.outcome == "not_written"


@on_families("schlegel")
async def test_waiting_is_bounded(rig):
    async with rig() as r:
        inside, leave = asyncio.Event(), asyncio.Event()

        async def use(timeout):
            async with r.door.transaction(timeout=timeout):
                inside.set()
                await leave.wait()

        holder = asyncio.create_task(use(30))
        await inside.wait()
        with pytest.raises(readerd.BusyError, match="not free"):
            await use(0.05)
        crowd = [asyncio.create_task(r.door.call("led", colour="off")) for _ in range(257)]
        done, _ = await asyncio.wait(crowd, return_when=asyncio.FIRST_COMPLETED)
        assert all(isinstance(task.exception(), readerd.BusyError) for task in done)
        leave.set()
        await asyncio.wait([holder, *crowd])
        [task.exception() for task in crowd]


@on_families("schlegel")
async def test_a_write_that_is_refused_for_its_arguments_has_an_outcome(rig):
    async with rig() as r, r.door.transaction() as card:
        for attempt in (
            lambda: card.write(4, b""),
            lambda: card.write(-1, bytes(16)),
            lambda: card.write_value(4, 2**31),
            lambda: card.increment(4, -1),
            lambda: card.write_ndef(text="a", language="?"),
            lambda: card.restore(None),
        ):
            with pytest.raises(readerd.UsageError) as caught:
                await attempt()
            assert caught.value.outcome == "not_written"


@on_families("schlegel")
async def test_one_key_for_a_dump_is_not_taken_letter_by_letter(rig):
    async with rig() as r, r.door.transaction() as card:
        dump = await card.dump(keys="staff")
        assert len(dump.contents()) == 64
        assert (await card.restore(dump, keys=b"\xff" * 6)).written == 47


@on_families("schlegel", "parsec")
async def test_a_guard_judges_the_card_that_is_there_when_the_calls_turn_comes(rig):
    async with rig() as r:
        start, own = asyncio.Event(), UltralightCard()
        command = "write" if r.simulator.driver == "schlegel" else "write_mf_block"

        async def outsider():
            await start.wait()
            await r.door.call(command, block=2, data=b"\xff" * 16)

        waiting = asyncio.create_task(outsider())
        async with r.door.transaction() as card:
            start.set()
            await card.read(4)
            r.simulator.remove()
            r.simulator.place(own)
            with pytest.raises(readerd.WrongCardError):
                await card.read(8)
        with pytest.raises(readerd.GuardError, match="lock bits"):
            await waiting
        assert own.memory == UltralightCard().memory


@on_families("schlegel")
async def test_a_danger_that_the_driver_finds_on_the_card_needs_force(rig, monkeypatch):
    async def card_danger(driver, command):
        return "it is this card"

    monkeypatch.setattr(SchlegelDriver, "card_danger", card_danger)
    async with rig() as r:
        before = r.simulator.led
        with pytest.raises(readerd.GuardError, match="led needs force: it is this card") as caught:
            await r.door.call("led", colour="blue")
        assert caught.value.outcome == "not_written"
        assert r.simulator.led == before
        await r.door.call("led", colour="blue", force=True)
        assert r.simulator.led[2] == 4
