import asyncio
import signal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import readerd
from readerd.drivers.balluff import commands as cmd
from readerd.testing.balluff import BalluffProcessor, BalluffSimulator, BisCTag
from tests.support.balluff import GR, UID, at_step, filled_tag, head_on, record_jobs, with_tag
from tests.support.hubs import online, status_of
from tests.support.process import daemon
from tests.support.waiting import expect, until

PROGRAMS = {"order": {"number": 3, "records": ["5:7", "75:3", "312:17"]}}
OTHER = "0102030405FF"
FRAMINGS = [(6, False)] + [(size, double) for size in (8, 10, 32, 128) for double in (False, True)]


@pytest.mark.parametrize(("buffer_size", "double_header"), FRAMINGS)
@settings(max_examples=5)
@given(
    options=st.fixed_dictionaries(
        dict.fromkeys(["swap_bytes", "simultaneous", "dynamic", "toggle_returns"], st.booleans())
        | {"page_size": st.sampled_from([32, 64])}
    ),
    modbus=st.booleans(),
    torn=st.booleans(),
    chance=st.randoms(use_true_random=True),
)
def test_random_ranges_move_intact(buffer_size, double_header, options, modbus, torn, chance):
    async def move():
        head = head_on(
            buffer_size=buffer_size, double_header=double_header, modbus=modbus, **options
        )
        head.processor.torn = torn
        async with with_tag(head, filled_tag(8192), tag_size=8192) as (reader, _, tag):
            expected = bytearray(tag.memory)
            async with reader.transaction() as card:
                count = chance.randint(1, 4 * buffer_size)
                address = chance.choice([0, 8192 - count, chance.randint(0, 8192 - count)])
                expected[address : address + count] = data = chance.randbytes(count)
                await card.write(address, data)
                address = max(0, address - chance.randint(0, buffer_size))
                assert await card.read(address, count) == expected[address : address + count]
            assert tag.memory == expected
            assert head.is_idle

    asyncio.run(move())


@pytest.mark.parametrize("modbus", [False, True])
async def test_a_slow_bus_with_torn_buffers_and_another_map(modbus):
    table = {"input_table": "holding", "unit": 7} if modbus else {}
    head = head_on(modbus=modbus, input_address=300, output_address=100, **table)
    head.processor.cycle, head.processor.torn = 0.01, True
    async with with_tag(head) as (reader, _, tag):
        await reader.call("write", address=10, data=b"slow but sure")
        assert await reader.call("read", address=8, count=17) == tag.memory[8:25]
        assert tag.memory[10:23] == b"slow but sure"


@pytest.mark.parametrize(
    ("size", "usable"),
    [(128, 120), (256, 240), (511, 450), (1023, 930), (2047, 1922), (2048, 1984), (8192, 7936)],
)
@pytest.mark.parametrize("crc", [False, True])
async def test_a_tags_size_is_found_and_nothing_is_written_past_it(size, usable, crc):
    end = usable if crc else size
    async with with_tag(head_on(crc=crc), filled_tag(size)) as (reader, _, tag):
        async with reader.transaction() as card:
            assert await card.read(end - 1) == tag.memory[end - 1 : end]
            with pytest.raises(readerd.UsageError, match=f"bytes 0 to {end - 1}") as caught:
                await card.write(end - 1, b"ab")
        assert caught.value.outcome == "not_written"
    assert len(cmd.InitialiseCrc(tag_size=size).job().data) == usable


async def test_a_dump_is_restored_to_another_tag_with_progress():
    head, done = head_on(buffer_size=32), []
    async with with_tag(head) as (reader, events, tag):
        head.fail_next_job(0x0D)  # while its size is sought
        async with reader.transaction() as card:
            dump = await card.dump(progress=lambda *now: done.append(now))
        assert done == [(510, 1023), (1020, 1023), (1023, 1023)]
        head.remove()
        blank = head.place(BisCTag())
        await expect(events, f"departed {UID} reported", "arrived 000000000000")
        async with reader.transaction() as card:
            assert (await card.restore(dump)).written == 1023
        assert blank.memory == tag.memory


async def test_initialising_crc_needs_force_and_a_size():
    head = head_on(crc=True)
    async with with_tag(head, filled_tag(128)) as (reader, _, tag):
        jobs, before = record_jobs(head), bytes(tag.memory)
        with pytest.raises(readerd.GuardError, match="overwrites the whole tag"):
            await reader.call("initialise_crc", tag_size=128)
        with pytest.raises(readerd.UsageError, match="tag_size: is required"):
            await reader.call("initialise_crc", force=True)
        with pytest.raises(readerd.UsageError, match="holds 120"):
            await reader.call("initialise_crc", tag_size=128, data=bytes(121), force=True)
        await reader.call("initialise_crc", tag_size="128", data="AB", force=True)
        assert jobs == ["12 00 00 78 00"]
        assert tag.memory == b"\xab" + bytes(119) + before[120:]


async def test_a_named_program_is_stored_once_and_knows_its_length():
    head = head_on()
    async with with_tag(head, programs=PROGRAMS) as (reader, _, tag):
        jobs, data = record_jobs(head), bytes(range(27))
        await reader.call("write_program", program="order", data=data)
        assert tag.memory[5:12] + tag.memory[75:78] + tag.memory[312:329] == data
        assert await reader.call("read_program", program="order") == data
        assert await reader.call("read_program", program="3") == data
        for name, parameters, words in [
            ("write_program", {"program": "order", "data": bytes(26)}, "moves 27 bytes, not 26"),
            ("read_program", {"program": "ordre"}, "did you mean 'order'"),
            ("read_program", {"program": 4}, "count: is required"),
            ("read_program", {"program": 11}, "from 1 to 10"),
            ("store_program", {"program": 3, "records": "0:1"}, "other records"),
            ("read", {"address": 8190, "count": 3}, "past address 8191"),
        ]:
            with pytest.raises(readerd.UsageError, match=words):
                await reader.call(name, **parameters)
        assert [job[:5] for job in jobs] == ["06 03", "22 03", "21 03", "21 03"]


async def test_a_program_stored_by_a_call_is_used_by_its_number():
    async with with_tag(head_on()) as (reader, _, tag):
        await reader.call("store_program", program=10, records="20:2, 0x10:3")
        assert (
            await reader.call("read_program", program=10) == tag.memory[20:22] + tag.memory[16:19]
        )
        assert len(await reader.call(cmd.ReadConfiguration())) == 6


async def test_copy_goes_from_head_1_to_head_2_whose_tag_keeps_its_uid():
    processor = BalluffProcessor(modbus=True)
    async with BalluffSimulator(processor) as one, BalluffSimulator(processor, head=2) as two:
        source, target = one.place(filled_tag()), two.place(BisCTag(OTHER))
        config = {"readers": {"one": one.settings(), "two": two.settings()}}
        async with readerd.start(config) as hub, hub.subscribe(readers=["two"], since=0) as events:
            await expect(events, "online", f"arrived {OTHER}")
            jobs = record_jobs(two)
            with pytest.raises(readerd.UsageError, match="call it on head 1"):
                await hub.reader("two").call("copy", address=0, count=40)
            assert await hub.reader("one").call("copy", address=0, count=40) is None
            assert target.memory[:41] == source.memory[:40] + b"\0"
            async with hub.reader("two").transaction(uid=OTHER):
                assert jobs == ["01 00 00 06 00"]
            await two.unplug()
            await expect(events, f"departed {OTHER} reader_lost", "offline")
            await two.plug()
            await expect(events, "online", f"arrived {OTHER} resumed")
            await until(lambda: is_online(hub, "one"))
            at_step(one, 2, two.remove)
            with pytest.raises(readerd.NoCardError, match="may be half written"):
                await hub.reader("one").call("copy", address=100, count=40)


async def is_online(hub, name):
    return (await status_of(hub, name)).state == "online"


@pytest.mark.parametrize("modbus", [False, True])
@pytest.mark.parametrize(("simultaneous", "step"), [(False, 0), (False, 3), (True, 3)])
async def test_a_read_fails_whole_when_the_tag_leaves(modbus, simultaneous, step):
    head = head_on(modbus=modbus, simultaneous=simultaneous)
    async with with_tag(head, tag_size=1023) as (reader, events, _):
        async with reader.transaction() as card:
            at_step(head, step, head.remove)
            with pytest.raises(readerd.NoCardError) as caught:
                await card.read(0, 60)
        assert caught.value.code == (3 if simultaneous else None if step else 1)
        await expect(events, f"departed {UID} reported")
        assert head.is_idle


@pytest.mark.parametrize("modbus", [False, True])
@pytest.mark.parametrize(
    ("step", "code", "outcome", "words"),
    [(0, 1, "not_written", "nothing was written"), (3, 5, "unknown", "may be half written")],
)
async def test_a_write_says_what_became_of_it_when_the_tag_leaves(
    modbus, step, code, outcome, words
):
    head = head_on(modbus=modbus)
    async with with_tag(head, BisCTag(UID), tag_size=1023) as (reader, _, tag):
        async with reader.transaction() as card:
            at_step(head, step, head.remove)
            with pytest.raises(readerd.NoCardError, match=words) as caught:
                await card.write(100, b"x" * 60)
        assert (caught.value.code, caught.value.outcome) == (code, outcome)
        assert tag.memory.count(b"x") == (12 if step else 0)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("when", ["between jobs", "as the job starts"])
async def test_a_transaction_never_reaches_the_next_tag_though_it_has_the_same_uid(dynamic, when):
    head, twin = head_on(dynamic=dynamic), BisCTag()

    def swap():
        head.remove()
        head.place(twin)

    async with with_tag(head, BisCTag(), tag_size=1023) as (reader, events, _):
        async with reader.transaction() as card:
            if when == "between jobs":
                head.remove()
                await expect(events, "departed 000000000000 reported")
                head.place(twin)
                await expect(events, "arrived 000000000000")
            else:
                at_step(head, 0, swap)
            with pytest.raises(readerd.NoCardError):
                await card.write(10, b"secret")
            with pytest.raises(readerd.NoCardError):
                await reader.call("write", address=10, data=b"secret")
        assert head.is_idle
    assert not any(twin.memory)


async def test_without_a_tag_a_job_fails_unless_the_mode_is_dynamic():
    async with head_on() as head, online(head) as (hub, _):
        with pytest.raises(readerd.NoCardError, match="status 01"):
            await hub.reader("door").call("read", address=0, count=1)
        with pytest.raises(readerd.NoCardError):
            async with hub.reader("door").transaction():
                pass
    async with head_on(dynamic=True) as head, online(head, dynamic_wait="60s") as (hub, events):
        reading = asyncio.create_task(hub.reader("door").call("read", address=10, count=20))
        await until(lambda: not head.is_idle)
        tag = head.place(filled_tag())
        assert await reading == tag.memory[10:30]
        await expect(events, f"arrived {UID}")


@pytest.mark.parametrize("told", [{"dynamic_wait": "50ms"}, {"dynamic": False, "timeout": "1s"}])
async def test_a_job_that_waits_for_a_tag_in_vain_is_withdrawn(told):
    async with head_on(dynamic=True) as head, online(head, **told) as (hub, _):
        with pytest.raises(readerd.NoCardError, match="no tag came within") as caught:
            await hub.reader("door").call("write", address=0, data=b"late")
        assert caught.value.outcome == "not_written"
        assert head.is_idle


async def test_deadlines_grow_with_the_job():
    assert cmd.Read(address=0, count=2048).seconds() > 7.35
    assert cmd.Write(address=0, data=bytes(2048)).seconds() > 7.35 + 20.48
    assert cmd.ReadProgram(program=1, count=25).seconds() > 25 * 0.12
    async with with_tag(head_on(timed=True), timeout="500ms") as (reader, _, tag):
        assert await reader.call("read", address=0, count=192) == tag.memory[:192]


@pytest.mark.parametrize("how", ["time-out", "cancel"])
async def test_a_job_that_is_given_up_leaves_the_ground_state_and_the_tag_present(how):
    head, stalled = head_on(), asyncio.Event()
    async with with_tag(head, timeout="500ms") as (reader, events, tag):
        at_step(head, 1, lambda: (head.stall(), stalled.set()))
        reading = asyncio.create_task(reader.call("read", address=0, count=12))
        await stalled.wait()
        head.on_request = lambda outputs: outputs[0] & GR and head.stall(False)
        if how == "cancel":
            reading.cancel()
        with pytest.raises(
            asyncio.CancelledError if how == "cancel" else readerd.ReaderTimeoutError
        ):
            await reading
        await until(lambda: head.is_idle)
        assert await reader.call("read", address=6, count=20) == tag.memory[6:26]
        head.remove()
        await expect(events, f"departed {UID} reported")


async def test_stopping_the_hub_in_mid_job_leaves_the_ground_state():
    head = head_on()
    async with with_tag(head, BisCTag(UID), timeout="60s") as (reader, _, tag):
        at_step(head, 2, head.stall)
        writing = asyncio.create_task(reader.call("write", address=10, data=b"x" * 600))
        await until(lambda: b"x" in tag.memory)
    with pytest.raises(readerd.OfflineError, match="half written"):
        await writing
    assert head.is_idle


async def test_a_job_left_by_a_killed_daemon_is_cancelled_by_the_next(tmp_path):
    async with BalluffSimulator() as head:
        tag = head.place(BisCTag(UID))
        async with daemon(tmp_path, {"pallet": head.settings()}) as run:
            await expect(run, "online", f"arrived {UID}")
            async with readerd.connect(tmp_path / "readerd.sock") as hub:
                at_step(head, 3, head.stall)
                call = hub.reader("pallet").call("write", address=10, data=b"x" * 600)
                writing = asyncio.create_task(call)
                await until(lambda: tag.memory.count(b"x") == 12)
                await run.stop(signal.SIGKILL)
                with pytest.raises(readerd.DaemonError):
                    await writing
        assert not head.is_idle
        head.on_request = lambda outputs: outputs[0] & GR and head.stall(False)
        async with online(head) as (_, events):
            await expect(events, f"arrived {UID}")
            assert head.is_idle
        assert tag.memory == BisCTag(UID).memory[:10] + b"x" * 12 + bytes(1001)


async def test_a_read_takes_hardly_more_requests_than_the_handshake_needs():
    head = head_on()
    async with with_tag(head, interval="1s") as (reader, _, _tag):
        before = head.processor.requests
        await reader.call("read", address=0, count=600)
        assert 202 <= head.processor.requests - before <= 206
