import asyncio

import pytest

import readerd
from readerd.api.queries import Filter
from readerd.config.load import load_config
from readerd.core.engine import open_engine
from readerd.core.journal import recorder
from readerd.core.journal.resting_tags import MAX_INTERRUPTED
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.journals import FakeMachine, opened, record, record_many, stored
from tests.support.waiting import expect, until


async def test_an_open_presentation_ends_at_the_next_start_even_if_its_arrival_was_pruned(path):
    machine = FakeMachine()
    async with opened(path, machine, keep="1h") as journal:
        arrival = record(journal, uid="01")
        record(journal, uid="02")
        record(journal, "departed", "02", reason="timeout")
        await stored(journal, 3)
        machine.wait(hours=2)
        record(journal, "departed", "03", reason="reported")
        await until(lambda: journal.status().first_seq == 4)
    async with opened(path, machine) as journal:
        await stored(journal, 5)
        async with journal.subscribe(Filter()) as events:
            (departure,) = await expect(events, "departed 01 restart")
        assert (departure.seq, departure.dwell) == (5, 7200)
        assert (departure.details, departure.product) == (arrival.details, arrival.product)
        assert departure.id != arrival.id
        assert journal.interrupted("door") == {"01": "restart", "02": "timeout"}
    async with opened(path, machine) as journal:
        pass
    assert journal.status().last_seq == 5


async def test_interrupted_tags_outlast_restarts_until_the_reader_has_settled(path):
    async with opened(path) as journal:
        reasons = ["shutdown", "reader_lost", "timeout", "untracked", "untracked", "shutdown"]
        for number, reason in enumerate(reasons, start=1):
            record(journal, uid=f"0{number}")
            record(journal, "departed", f"0{number}", reason=reason)
        record(journal, uid="06", reason="resumed")
        record(journal, "departed", "06", reason="reported")
        record(journal, "departed", "07", "gate", reason="shutdown")
    for _ in range(2):
        async with opened(path) as journal:
            expected = {"01": "shutdown", "02": "reader_lost", "03": "timeout", "05": "untracked"}
            assert journal.interrupted("door") == expected
    async with opened(path) as journal:
        journal.settled("door")
        journal.settled("unheard-of")
    async with opened(path) as journal:
        assert journal.interrupted("door") == {"05": "untracked"}
        assert journal.interrupted("gate") == {"07": "shutdown"}


async def test_a_reader_that_never_settles_keeps_only_the_latest():
    async with opened() as journal:
        uids = [f"{number:04}" for number in range(MAX_INTERRUPTED + 3)]
        for uid in uids:
            record(journal, "departed", uid, reason="reader_lost")
        assert list(journal.interrupted("door")) == uids[3:]


async def test_a_resting_tag_resumes_after_a_reload_and_after_a_clean_stop(path):
    async with SchlegelSimulator() as reader:
        reader.place(ClassicCard("DB09746D"))

        def config(hold):
            return {"readers": {"door": reader.settings(hold=hold)}, "journal": {"path": path}}

        async with (
            open_engine(load_config(config("30s"))) as engine,
            engine.subscribe(Filter()) as events,
        ):
            engine.start_readers()
            await expect(events, "online", "arrived DB09746D")
            await engine.reconfigure(load_config(config("31s")))
            await expect(events, "departed DB09746D shutdown", "online", "arrived DB09746D resumed")
        async with readerd.start(config("30s")) as hub, hub.subscribe() as events:
            await expect(events, "online", "arrived DB09746D resumed")


async def test_many_timeouts_are_bounded_and_do_not_push_out_a_tag_that_was_cut_short(path):
    async with opened(path) as journal:
        record(journal, "departed", "AA", reason="reader_lost")
        record_many(journal, MAX_INTERRUPTED + 3)
    async with opened(path) as journal:
        timed_out = [f"{number:08X}" for number in range(3, MAX_INTERRUPTED + 3)]
        assert list(journal.interrupted("door")) == ["AA", *timed_out]


async def test_settling_keeps_the_tags_that_it_is_told_to(path):
    async with opened(path) as journal:
        for number, reason in enumerate(["timeout", "timeout", "shutdown", "shutdown"]):
            record(journal, "departed", f"0{number}", reason=reason)
        await stored(journal, 4)
        journal.settled("door", keep={"00", "02"})
    async with opened(path) as journal:
        assert journal.interrupted("door") == {"00": "timeout", "02": "shutdown"}
        journal.settled("door", keep={"02"})
    async with opened(path) as journal:
        assert journal.interrupted("door") == {"02": "shutdown"}


async def test_forgetting_a_timed_out_tag_waits_for_the_next_commit_but_not_for_ever(monkeypatch):
    batches, commit = [], recorder.commit

    def counted(db, extent, batch, settings):
        batches.append(batch)
        if batch.entries:
            journal.settled("door")  # during a commit, as it is after a confirmed absence
        return commit(db, extent, batch, settings)

    monkeypatch.setattr(recorder, "commit", counted)
    async with opened() as journal:
        record(journal, "departed", "01", reason="timeout")
        await stored(journal, 1)
        for _ in range(20):
            await asyncio.sleep(0)
        assert len(batches) == 1
        monkeypatch.setattr("readerd.core.journal.journal.MAX_DEFERRAL", 0.01)
        record(journal, "departed", "02", reason="timeout")
        await until(lambda: len(batches) == 3)
        assert [len(batch.tags["door"]) for batch in batches] == [1, 1, 0]


async def test_a_restart_departure_does_not_carry_the_delay_of_its_arrival(path):
    async with opened(path) as journal:
        record(journal, uid="01", delay=8.0)
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        (departure,) = await expect(events, "departed 01 restart")
        assert departure.delay is None


async def test_recent_departures_span_runs_and_go_by_the_steady_clock(path):
    machine = FakeMachine()
    async with opened(path, machine) as journal:
        for uid in ("01", "02", "03", "02"):
            record(journal, "departed", uid, reason="reported")
            machine.wait(seconds=10)
        record(journal, "departed", "04", "gate", reason="reported")
        record(journal, uid="05")
    machine.jump(hours=5)
    async with opened(path, machine) as journal:
        record(journal, uid="06")
        found = await journal.recent_departures("door", 35)
        assert found == pytest.approx({"03": 20, "02": 10, "05": 0}, abs=0.001)


async def test_recent_departures_are_those_of_the_newest_4096_tags(anywhere):
    async with opened(anywhere) as journal:
        record_many(journal, 4200)
        await stored(journal, 4200)
        record(journal, "departed", "AA", reason="reported")
        newest = [f"{number:08X}" for number in range(105, 4200)]
        assert list(await journal.recent_departures("door", 86400)) == [*newest, "AA"]
