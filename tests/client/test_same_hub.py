"""One suite for `readerd.start` and `readerd.connect`."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

import readerd
from readerd.drivers.schlegel.commands import Led
from readerd.events import Tag
from readerd.testing import ClassicCard, SchlegelSimulator, UltralightCard
from tests.support.hubs import status_of
from tests.support.transports import TRANSPORTS, hub_over
from tests.support.waiting import PATIENCE, expect, until

UID = "DB09746D"
DATA = bytes(range(16))


@pytest.fixture
async def simulator():
    async with SchlegelSimulator() as simulator:
        yield simulator


@pytest.fixture(params=TRANSPORTS)
async def hub(request, simulator, tmp_path):
    config = {
        "readers": {"door": simulator.settings(mode="both", interval="10ms", hold="50ms")},
        # The first name is also the factory key in hex.
        "keys": {"FFFFFFFFFFFF": "A0A1A2A3A4A5", "factory": "FFFFFFFFFFFF"},
    }
    async with hub_over(request.param, config, tmp_path) as hub:
        async with hub.subscribe(since=0) as events:
            await expect(events, "online")
        yield hub


@pytest.fixture
async def door(hub, simulator):
    simulator.place(ClassicCard(UID))
    return hub.reader("door")


async def test_events_are_live_replayed_and_in_the_history(hub, simulator):
    async with hub.subscribe(readers=["door"], max_age=PATIENCE) as events:
        simulator.place(ClassicCard(UID))
        simulator.remove()
        live = await expect(events, f"arrived {UID}", f"departed {UID} reported")
    assert isinstance(live[0], readerd.TagEvent)
    assert live[0].details == {"atqa": "0004", "sak": "08"}

    async def stored():
        found = [event async for event in hub.history(kinds=["arrived", "departed"])]
        return len(found) == 2 and found

    history = await until(stored)
    assert [event.id for event in history] == [event.id for event in live]
    async with hub.subscribe(since=history[0].cursor) as events:
        assert await expect(events, f"departed {UID} reported") == history[1:]
    newest = hub.history(newest_first=True, end=datetime.now(UTC) + timedelta(days=1))
    assert [event.kind async for event in newest] == ["departed", "arrived", "online"]


async def test_status_and_commands(hub, door):
    async def with_tag():
        status = await status_of(hub)
        return status.tags and status

    status = await until(with_tag)
    assert (status.state, status.driver, status.since.tzinfo) == ("online", "schlegel", UTC)
    assert isinstance(status.tags[0], Tag)
    assert status.tags[0].uid == UID
    led = next(command for command in await door.commands() if command.name == "led")
    assert "colour" in led.parameters["properties"]


async def test_call_gives_typed_results(door, simulator):
    assert await door.call(Led(colour="blue")) is None
    assert simulator.led
    assert await door.call("serial_number") == b"SIMULATED001"
    tag = await door.call("activate")
    assert (type(tag), tag.uid) == (Tag, UID)


async def test_bytes_are_never_taken_for_the_name_of_a_key(door):
    async with door.transaction() as card:
        await door.call("authenticate", block=4, uid=bytes.fromhex(UID), key=b"\xff" * 6)
        await door.call("write", block=4, data=DATA)
        assert await card.read(4, key=b"\xff" * 6) == DATA
        with pytest.raises(readerd.AuthenticationError):
            await card.read(4, key="FFFFFFFFFFFF")


@pytest.mark.parametrize(
    ("use", "error", "words"),
    [
        (lambda hub: hub.reader("dor").call("led"), readerd.UsageError, "did you mean 'door'"),
        (lambda hub: hub.reader("door").call("lde"), readerd.UnsupportedError, "'led'"),
        (lambda hub: hub.reader("door").call("led", colour=7), readerd.UsageError, "colour"),
        (lambda hub: hub.reader("door").call("led", colour=object()), readerd.UsageError, ""),
        (lambda hub: hub.reader("door").transaction().__aenter__(), readerd.NoCardError, "card"),
        (lambda hub: hub.subscribe(readers=["x"]).__aenter__(), readerd.UsageError, "no reader"),
    ],
)
async def test_errors_have_the_same_type_and_words(hub, use, error, words):
    with pytest.raises(error) as caught:
        await use(hub)
    assert type(caught.value) is error
    assert words in str(caught.value)


async def test_every_operation_on_a_classic(door):
    steps = []
    async with door.transaction(uid=UID.lower()) as card:
        assert (card.uid, card.product) == (UID, "mifare_classic_1k")
        await card.write(4, DATA * 2, key="factory", progress=lambda *step: steps.append(step))
        assert steps == [(1, 2), (2, 2)]
        await card.write_value(8, -5)
        assert (await card.increment(8, 10), await card.decrement(8, 2)) == (5, 3)
        assert await card.read_value(8) == 3
        dump = await card.dump(keys=[b"\xff" * 6])
        assert dump.contents()[5] == DATA
        await card.write(5, bytes(16))
        report = await card.restore(dump)
        assert 0 in report.skipped
        assert await card.read(4, 2) == DATA * 2
        with pytest.raises(readerd.UnsupportedError):
            await card.transceive(b"\x60")
    with pytest.raises(readerd.UsageError, match="the transaction is over"):
        await card.read(4)


async def test_ndef(hub, simulator):
    simulator.place(UltralightCard("04A1B2C3D4E5F6"))
    async with hub.reader("door").transaction() as card:
        await card.write_ndef(text="Tür\n1", language="de")
        (record,) = await card.read_ndef()
    assert (record.text, record.payload) == ("Tür\n1", b"\x02de" + "Tür\n1".encode())


async def test_a_failed_write_keeps_its_code_outcome_and_count(door):
    async with door.transaction() as card:
        with pytest.raises(readerd.GuardError) as guard:
            await card.write(7, DATA)
        trailer = bytes.fromhex("A0A1A2A3A4A5 FF078069 A0A1A2A3A4A5")
        await card.write(11, trailer, force=True)
        open_trailer = bytes.fromhex("FFFFFFFFFFFF FF078069 FFFFFFFFFFFF")
        with pytest.raises(readerd.AuthenticationError) as refusal:
            await card.write(6, DATA + open_trailer + DATA, force=True)
    assert (guard.value.outcome, guard.value.written) == ("not_written", 0)
    assert (refusal.value.code, refusal.value.outcome, refusal.value.written) == (
        0xB6,
        "partial",
        2,
    )


async def test_callers_at_once_get_their_own_answers(hub, door):
    async def use(number):
        async with door.transaction() as card:
            await card.write(4, bytes([number]) * 16)
            await hub.status()
            return (await card.read(4))[0]

    assert await asyncio.gather(*map(use, range(20))) == list(range(20))


@pytest.mark.parametrize("turns", [1, 2, 3, 5, 8, 13, 21, 34])
async def test_a_cancelled_caller_frees_the_reader(door, turns):
    async def hold():
        async with door.transaction(timeout=3600) as card:
            await card.read(0, 16)
            await asyncio.Event().wait()

    holder = asyncio.create_task(hold())
    for _ in range(turns):
        await asyncio.sleep(0)
    holder.cancel()
    await asyncio.wait([holder])
    async with door.transaction(timeout=PATIENCE) as card:
        assert (await card.read(0))[:4] == bytes.fromhex(UID)


async def test_an_error_in_a_progress_callback_reaches_the_caller(door):
    async with door.transaction() as card:
        with pytest.raises(ZeroDivisionError):
            await card.read(0, 16, progress=lambda done, total: 1 / 0)
        assert await card.read(4) == bytes(16)


async def test_a_busy_reader(door):
    inside, leave = asyncio.Event(), asyncio.Event()

    async def hold():
        async with door.transaction():
            inside.set()
            await leave.wait()

    holder = asyncio.create_task(hold())
    await inside.wait()
    with pytest.raises(readerd.BusyError):
        await door.transaction(timeout=0.01).__aenter__()
    leave.set()
    await holder


async def test_traffic_has_no_keys(hub, door):
    async with hub._backend.traffic("door") as traffic, asyncio.timeout(PATIENCE):
        async with door.transaction() as card:
            await card.read(4)
        blanked = await anext(item async for item in traffic if item.has_blanks)
    assert blanked.direction == "sent"
    assert bytes.fromhex(UID) in blanked.data
    assert b"\xff" * 6 not in blanked.data


async def test_a_signal_reaches_the_reader_and_a_bad_one_does_not(hub, door, simulator):
    with pytest.raises(readerd.UsageError, match="ok, refused, identify"):
        await door.signal("green")
    with pytest.raises(readerd.UsageError, match="did you mean 'door'"):
        await hub.reader("dor").signal("ok")
    async with door.transaction():
        with pytest.raises(readerd.UsageError, match="end the transaction"):
            await door.signal("ok")
    assert simulator.led == b""
    await door.signal("identify")
    assert simulator.led == bytes([5, 7, 4])


async def test_a_transaction_waits_for_its_card(hub, simulator):
    async def take(**options):
        async with hub.reader("door").transaction(**options) as card:
            return card.uid

    async def has_looked():
        return (await status_of(hub)).commands > before

    with pytest.raises(readerd.NoCardError):
        await take(wait=0.05)
    with pytest.raises(readerd.UsageError, match="wait"):
        await take(wait=-1)
    before = (await status_of(hub)).commands
    waiting = asyncio.create_task(take(wait=PATIENCE))
    await until(has_looked)
    simulator.place(ClassicCard(UID))
    assert await waiting == UID
