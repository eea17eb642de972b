import readerd
from readerd.api.queries import Filter
from readerd.config.load import load_config
from readerd.core.engine import open_engine
from readerd.core.journal.resting_tags import MAX_INTERRUPTED
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support.journals import FakeMachine, fill, opened, record, stored
from tests.support.waiting import expect, until


async def test_an_open_presentation_ends_at_the_next_start_even_if_its_arrival_was_pruned(path):
    machine = FakeMachine()
    async with opened(path, machine, keep="1h") as journal:
        arrival = record(journal, uid="01")
        record(journal, uid="02")
        record(journal, "departed", "02", reason="timeout")
        await stored(journal, 3)
        machine.wait(hours=2)
        await fill(journal, 1)
        await until(lambda: journal.status().first_seq == 4)
    async with opened(path, machine) as journal:
        await stored(journal, 5)
        async with journal.subscribe(Filter()) as events:
            (departure,) = await expect(events, "departed 01 restart")
        assert (departure.seq, departure.dwell) == (5, 7200)
        assert (departure.details, departure.product) == (arrival.details, arrival.product)
        assert departure.id != arrival.id
        assert journal.interrupted("door") == {"01": "restart"}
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
            expected = {"01": "shutdown", "02": "reader_lost", "05": "untracked"}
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
