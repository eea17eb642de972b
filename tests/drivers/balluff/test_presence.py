import asyncio

import pytest
from structlog.testing import capture_logs

import readerd
from readerd.testing.balluff import BalluffProcessor, BalluffSimulator, BisCTag
from tests.support.balluff import GR, UID, at_step, filled_tag, head_on, record_jobs, with_tag
from tests.support.hubs import online, status_of
from tests.support.waiting import expect, next_event, until

OTHER = "0102030405FF"


async def looks(hub, count=5):
    """Waits until the driver has seen the inputs so many more times."""
    target = (await status_of(hub)).frames + count

    async def is_reached():
        return (await status_of(hub)).frames >= target

    await until(is_reached)


@pytest.mark.parametrize("modbus", [False, True])
async def test_a_tag_comes_and_goes_without_a_job_even_through_torn_buffers(modbus):
    async with head_on(modbus=modbus) as head, online(head, interval="1ms") as (hub, events):
        head.processor.torn, head.processor.cycle = True, 0.01 * (not modbus)
        jobs = record_jobs(head)
        for uid in (UID, OTHER, "000000000000"):
            head.place(BisCTag(uid))
            (event,) = await expect(events, f"arrived {uid}")
            head.remove()
            await expect(events, f"departed {uid} reported")
        assert (event.uid_kind, event.technology) == ("memory", "bis_c")
        assert jobs == []
        assert (await status_of(hub)).bad_frames > 0 or not modbus


async def test_a_tag_that_is_there_at_the_start_is_read_with_a_job():
    async with head_on() as head:
        head.place(filled_tag())
        jobs = record_jobs(head)
        async with online(head) as (_, events):
            await expect(events, f"arrived {UID}")
    assert jobs == ["01 00 00 06 00"]


async def test_a_tag_that_comes_during_a_job_is_not_named_after_the_jobs_data():
    async with head_on() as head, online(head) as (hub, events):
        at_step(head, 0, lambda: head.place(filled_tag()))
        await hub.reader("door").call("read_configuration")
        await expect(events, f"arrived {UID}")


@pytest.mark.parametrize(
    ("options", "settings", "where", "jobs_needed"),
    [
        ({"double_header": False}, {"uid_length": None}, slice(0, 7), 0),
        ({"buffer_size": 32}, {}, slice(0, 6), 0),
        ({}, {"uid_address": 2, "uid_length": 3}, slice(2, 5), 0),
        ({}, {"uid_address": 100, "uid_length": 10}, slice(100, 110), 1),
        ({}, {"auto_read_address": 312}, slice(312, 318), 0),
        ({}, {"auto_read_address": 312, "uid_address": 0}, slice(0, 6), 1),
    ],
)
async def test_where_the_uid_comes_from(options, settings, where, jobs_needed):
    async with head_on(**options) as head, online(head, **settings) as (_, events):
        jobs, tag = record_jobs(head), head.place(filled_tag())
        await expect(events, f"arrived {tag.memory[where].hex().upper()}")
        assert len(jobs) == jobs_needed


async def test_a_stored_auto_read_address_counts_from_the_next_tag_on():
    head = head_on()
    async with with_tag(head) as (reader, events, tag):
        await reader.call("store_auto_read_address", address=40)
        head.remove()
        await expect(events, f"departed {UID} reported")
        head.place(tag)
        await expect(events, f"arrived {tag.memory[40:46].hex().upper()}")


async def test_the_uid_outlasts_a_write_to_its_bytes_and_a_lost_connection():
    head = head_on()
    async with with_tag(head) as (reader, events, tag):
        async with reader.transaction(uid=UID) as card:
            await card.write(0, bytes.fromhex(OTHER))
        async with reader.transaction(uid=UID) as card:
            assert await card.read(0, 6) == bytes.fromhex(OTHER)
        await head.unplug()
        await expect(events, f"departed {UID} reader_lost", "offline")
        await head.plug()
        await expect(events, "online", f"arrived {UID} resumed")
        head.remove()
        await expect(events, f"departed {UID} reported")
        head.place(tag)
        await expect(events, f"arrived {OTHER}")


async def test_the_uid_outlasts_a_write_to_its_bytes_that_is_cut_off():
    head = head_on()
    async with with_tag(head) as (reader, events, tag):
        at_step(head, 2, head.stall)
        writing = asyncio.create_task(reader.call("write", address=0, data=bytes(60)))
        await until(lambda: tag.memory[0] == 0)
        writing.cancel()
        head.on_request = lambda outputs: outputs[0] & GR and head.stall(False)
        async with reader.transaction(uid=UID):
            head.remove()
        await expect(events, f"departed {UID} reported")


async def test_a_swap_between_two_looks_is_noticed():
    head = head_on()
    async with with_tag(head, interval="300ms") as (_, events, _tag):
        head.remove()
        head.place(BisCTag(OTHER))
        await expect(events, f"departed {UID} reported", f"arrived {OTHER}")


async def test_a_uid_that_cannot_be_read_is_tried_again_and_logged():
    with capture_logs() as logs:
        async with head_on() as head, online(head, uid_address=100) as (_, events):
            head.fail_next_job(0x02)
            tag = head.place(filled_tag())
            await expect(events, f"arrived {tag.memory[100:106].hex().upper()}")
    assert [log["cause"] for log in logs if "cause" in log] == ["read: reading failed (status 02)"]


@pytest.mark.parametrize(
    ("fail", "mend", "words"),
    [
        (BalluffSimulator.set_fault, lambda head: head.set_fault(False), "head 1 has a fault"),
        (BalluffSimulator.power_off, BalluffSimulator.power_on, "the processor is not ready"),
    ],
)
async def test_a_fault_is_offline_with_its_cause(fail, mend, words):
    head = head_on()
    async with with_tag(head) as (_, events, _tag):
        fail(head)
        _, offline = await expect(events, f"departed {UID} reader_lost", "offline")
        assert words in offline.reason
        mend(head)
        await expect(events, "online", f"arrived {UID} resumed")


@pytest.mark.parametrize(
    ("options", "settings", "words"),
    [
        ({"double_header": False}, {"double_header": True}, "two headers keep differing"),
        ({"swap_bytes": True, "double_header": False}, {"swap_bytes": False}, "not ready"),
        ({}, {"input_address": 50}, "input registers 50 to 53: it has no such registers"),
        ({}, {"output_address": 4}, "does not follow a reset"),
    ],
)
async def test_a_wrong_map_is_offline_with_a_hint(options, settings, words):
    async with head_on(**options) as head:
        config = {"readers": {"door": head.settings(timeout="50ms", **settings)}}
        async with readerd.start(config) as hub, hub.subscribe(since=0) as events:
            (offline,) = await expect(events, "offline")
    assert words in offline.reason


@pytest.mark.parametrize("modbus", [False, True])
async def test_two_heads_share_a_connection_and_work_independently(modbus):
    processor = BalluffProcessor(modbus=modbus)
    async with BalluffSimulator(processor) as one, BalluffSimulator(processor, head=2) as two:
        config = {"readers": {"one": one.settings(timeout="60s"), "two": two.settings()}}
        async with readerd.start(config) as hub, hub.subscribe(readers=["two"], since=0) as events:
            await expect(events, "online")
            first, second = one.place(filled_tag()), two.place(filled_tag(uid=OTHER))
            await expect(events, f"arrived {OTHER}")
            async with hub.reader("one").transaction() as card:
                await card.read(0)
                at_step(one, 3, one.stall)
                stuck = asyncio.create_task(card.write(100, b"A" * 60))
                await until(lambda: first.memory[106:112] == b"A" * 6)
                await hub.reader("two").call("write", address=100, data=b"B" * 60)
                one.stall(False)
                await stuck
            assert (first.memory[100:160], second.memory[100:160]) == (b"A" * 60, b"B" * 60)
            one.set_fault()
            await until(lambda: is_offline(hub, "one"))
            two.remove()
            await expect(events, f"departed {OTHER} reported")
            assert (await status_of(hub, "two")).reconnects == 0


async def is_offline(hub, name):
    return (await status_of(hub, name)).state == "offline"


@pytest.mark.parametrize("modbus", [False, True])
async def test_listen_only_writes_nothing_and_invents_no_uid(modbus):
    async with head_on(modbus=modbus) as head:
        head.place(filled_tag())
        async with online(head, interval="5ms") as (plc, plc_events):
            await expect(plc_events, f"arrived {UID}")
            await plc.reader("door").call("read", address=200, count=6)
        written = []
        head.on_request = written.append
        async with online(head, listen_only=True, interval="5ms") as (hub, events):
            with pytest.raises(readerd.UsageError, match="listen_only"):
                await hub.reader("door").call("read", address=0, count=1)
            head.remove()
            await looks(hub, 10)
            head.place(BisCTag(OTHER))
            await expect(events, f"arrived {OTHER}")
            await head.unplug()
            await expect(events, f"departed {OTHER} reader_lost", "offline")
            await head.plug()
            await expect(events, "online", f"arrived {OTHER} resumed")
        assert written == []


async def test_listen_only_follows_a_tag_while_a_plc_runs_jobs():
    async with (
        head_on() as head,
        online(head, interval="5ms") as (plc, _),
        online(head, listen_only=True, interval="1ms") as (_, events),
    ):
        head.place(filled_tag())
        await expect(events, f"arrived {UID}")
        jobs = record_jobs(head)
        await plc.reader("door").call("read", address=200, count=300)
        head.remove()
        assert (await next_event(events)).kind == "departed"
        assert jobs[-1] == "01 C8 00 2C 01"
