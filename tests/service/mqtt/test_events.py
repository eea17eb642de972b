import asyncio
import os
import sqlite3

import aiomqtt

from readerd.core.journal import recorder
from readerd.service.mqtt import connection, scans
from readerd.service.mqtt.events import IN_FLIGHT
from tests.support.journals import fill, opened, record, record_many, stored
from tests.support.publishing import (
    EVENT,
    GAP,
    SCAN,
    STATUS,
    connection_is,
    drained,
    once_each,
    publishing,
)
from tests.support.waiting import until


def ids(messages):
    return [event["id"] for event in once_each(messages)]


async def test_an_outage_and_a_restart_lose_nothing_and_repeat_nothing(broker, tmp_path):
    journal = {"path": tmp_path / "events.db"}
    async with broker.listener(EVENT, session="recorder"):
        pass
    async with publishing(broker.url, journal=journal) as engine:
        sent = record_many(engine.journal, 100)
        await drained(engine, 100)
        await broker.stop()
        await connection_is(engine, False)
        sent += record_many(engine.journal, 200)
        await stored(engine.journal, 300)
        assert engine.outputs.status("mqtt").backlog == 200
    async with publishing(broker.url, journal=journal) as engine:
        sent += record_many(engine.journal, 100)
        await broker.start()
        await drained(engine, 400)
        sent += record_many(engine.journal, 100)  # the way out carries these
    async with broker.listener(EVENT, session="recorder") as heard:
        await heard.sync()
        assert [message.json["id"] for message in heard.on(EVENT)] == sent


async def test_the_cursor_waits_for_a_broker_that_is_killed_with_events_in_flight(broker):
    async with broker.listener(EVENT, session="recorder"):
        pass
    await broker.stop()  # which saves that session
    await broker.start()
    async with publishing(broker.url) as engine:
        await connection_is(engine, True)
        broker.freeze()
        sent = record_many(engine.journal, 500)
        await stored(engine.journal, 500)
        await broker.kill()
        await connection_is(engine, False)
        assert engine.outputs.status("mqtt").backlog == 500
        assert engine.journal.recall("mqtt.cursor") == f"{engine.journal.name}:0"
        await broker.start()
        async with broker.listener(EVENT, session="recorder") as heard:
            await until(lambda: len(heard.on(EVENT)) >= 500)
            assert ids(heard.on(EVENT)) == sent


async def test_several_events_are_in_flight_and_no_more_than_the_window(broker, monkeypatch):
    started, send = [], connection.Connection.send

    async def counting(self, topic, *arguments, **options):
        started.append(topic)
        await send(self, topic, *arguments, **options)

    monkeypatch.setattr(connection.Connection, "send", counting)
    async with publishing(broker.url) as engine:
        await connection_is(engine, True)
        broker.freeze()
        await fill(engine.journal, 500)
        await until(lambda: started.count(EVENT) >= IN_FLIGHT)
        await fill(engine.journal, 1)
        assert started.count(EVENT) == IN_FLIGHT
        broker.thaw()
        await drained(engine, 501)


async def test_a_connection_that_is_cut_again_and_again_keeps_the_order(broker, caplog):
    async with broker.listener(EVENT) as heard, publishing(broker.url) as engine:
        sent = []
        for _ in range(4):
            await connection_is(engine, True)
            sent += record_many(engine.journal, 400)
            await until(lambda: len(heard.messages) > len(sent) - 400)  # noqa: B023
            # A broker cuts a client off when another one takes its name.
            async with aiomqtt.Client("127.0.0.1", broker.open_port, identifier="readerd-line-3"):
                pass
        await drained(engine, 1600)
        await heard.sync()
        assert ids(heard.on(EVENT)) == sent
    assert [entry for entry in caplog.records if entry.name == "asyncio"] == []


async def test_what_was_pruned_before_it_was_sent_is_a_gap(broker, tmp_path):
    settings = {"path": tmp_path / "events.db", "max_size": "200kB"}
    async with opened(**settings) as journal:
        await fill(journal, 1000)
        first = journal.status().first_seq
    async with broker.listener() as heard, publishing(broker.url, journal=settings) as engine:
        await drained(engine, 1000)
        await heard.sync()
        gap = heard.on(GAP)[0]
        assert (gap.json["kind"], gap.json["first"], gap.qos) == ("pruned", 1, 1)
        assert heard.on(EVENT)[0].json["seq"] == gap.json["last"] + 1 >= first


async def test_a_full_disk_stops_neither_events_nor_scans(broker, tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(recorder, "RETRY", 0.01)
    journal = {"path": tmp_path / "events.db"}
    async with broker.listener() as heard, publishing(broker.url, journal=journal) as engine:
        await heard.wait_for(STATUS, "online")
        with monkeypatch.context() as disk:
            disk.setattr(recorder, "commit", full)
            record(engine.journal)
            assert (await heard.wait_for(SCAN)).json == (await heard.wait_for(EVENT)).json
        await drained(engine, 1)
        await heard.sync()
        assert [message.json["seq"] for message in heard.on(EVENT)] == [None]


async def test_a_scan_does_not_wait_behind_a_backlog_and_old_arrivals_make_none(broker, tmp_path):
    path = tmp_path / "events.db"
    async with opened(path) as journal:
        record(journal, uid="01")
        await fill(journal, 1000)
    async with broker.listener() as heard:
        broker.freeze()
        async with publishing(broker.url, journal={"path": path}) as engine:
            record(engine.journal, uid="02", reason="resumed")
            record(engine.journal, uid="03")
            await stored(engine.journal, 1004)
            broker.thaw()
            await drained(engine, 1004)
        await heard.sync()
        (scan,) = heard.on(SCAN)
        assert (scan.json["uid"], scan.qos) == ("03", 0)
        assert heard.messages.index(scan) < 500
    assert SCAN not in await broker.retained()


async def test_a_scan_counts_delay_as_age_and_is_never_resumed_or_repeated(broker, monkeypatch):
    monkeypatch.setattr(scans, "MAX_AGE", 100)
    async with broker.listener() as heard, publishing(broker.url) as engine:
        record(engine.journal, uid="01", delay=100.1)
        record(engine.journal, uid="02", reason="repeated")
        record(engine.journal, uid="03", reason="resumed")
        record(engine.journal, uid="04", delay=60)
        record(engine.journal, uid="05")
        await until(lambda: any(scan.json["uid"] == "05" for scan in heard.on(SCAN)))
        assert [scan.json["uid"] for scan in heard.on(SCAN)] == ["04", "05"]
        await until(lambda: len(heard.on(EVENT)) == 5)


async def test_a_broker_that_hung_gets_no_late_scan(broker, monkeypatch):
    now = [0]
    monkeypatch.setattr(scans, "uptime", lambda: now[0])
    async with broker.listener() as heard, publishing(broker.url) as engine:
        await heard.wait_for(STATUS, "online")
        broker.freeze()
        for seq, uid in enumerate(["01", "02"], start=1):
            record(engine.journal, uid=uid)
            await stored(engine.journal, seq)
            await asyncio.sleep(0)
            now[0] += 3
        broker.thaw()
        await drained(engine, 2)
        await heard.wait_for(SCAN)
        assert [message.json["uid"] for message in heard.on(SCAN)] == ["02"]


async def test_only_the_latest_scans_wait_for_a_connection(broker, monkeypatch):
    monkeypatch.setattr(scans, "MAX_WAITING", 2)
    monkeypatch.setattr(scans, "MAX_AGE", 60)
    async with broker.listener(SCAN) as heard:
        broker.freeze()
        async with publishing(broker.url) as engine:
            for uid in ("01", "02", "03"):
                record(engine.journal, uid=uid)
            await stored(engine.journal, 3)
            await asyncio.sleep(0)
            broker.thaw()
            await until(lambda: len(heard.messages) == 2)
        assert [message.json["uid"] for message in heard.messages] == ["02", "03"]


async def test_a_silent_broker_is_given_up_and_no_descriptor_leaks(broker, monkeypatch, capsys):
    async with broker.listener(EVENT) as heard, publishing(broker.url) as engine:
        await connection_is(engine, True)
        descriptors = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
        broker.freeze()
        with monkeypatch.context() as hurry:
            hurry.setattr(connection, "ACK_TIMEOUT", 0.05)
            hurry.setattr(connection, "CONNECT_TIMEOUT", 0.05)
            sent = record_many(engine.journal, 3)
            log = []
            await until(lambda: log.extend(capsys.readouterr()) or "not answer" in "".join(log))
            assert "stopped answering" in "".join(log)
        broker.thaw()
        await drained(engine, 3)
        await heard.sync()
        assert ids(heard.on(EVENT)) == sent
        await until(lambda: len(os.listdir("/proc/self/fd")) <= descriptors)  # noqa: PTH208


async def test_the_end_does_not_wait_for_a_broker_that_hangs(broker, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(connection, "ACK_TIMEOUT", 3600)
    async with broker.listener() as heard:
        async with publishing(broker.url) as engine:
            await heard.wait_for(STATUS, "online")
            broker.freeze()
            record_many(engine.journal, 3)
        assert engine.journal.recall("mqtt.cursor") == f"{engine.journal.name}:0"
        broker.thaw()
        await heard.wait_for(STATUS, "offline")
