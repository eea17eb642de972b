"""One run: waves of faults with pauses between them, while cards come and go."""

import asyncio
import gc
import json
import signal
import sqlite3
from contextlib import AsyncExitStack, closing, suppress
from math import inf
from statistics import median_low
from time import time
from traceback import format_exception

import readerd
from tests.soak.card_traffic import CardTraffic
from tests.soak.consumers import Resumer, follow, mqtt_listener
from tests.soak.daemon import Daemon
from tests.soak.faults import FaultInjector
from tests.soak.peers import peers
from tests.soak.record import Record, Sample, Span, process_of
from tests.soak.stalls import watch_for_stalls
from tests.soak.stations import ALLOWED_GROUP, stations
from tests.support.events import time_of
from tests.support.mosquitto import Mosquitto
from tests.support.waiting import until

WAVE = 7.0
RESTART_SHARE = 0.4
"""Restarts end after this share of the run, because only a long-lived daemon shows a leak."""
_MIN_SAMPLES = 3
_MIN_COUNTS, _MAX_COUNTS = 8, 150
_RECORDERS = ("socket", "resumer", "mqtt", "webhook")
_CARDS_A_MINUTE = 30


async def soak(folder, minutes, seed, progress=lambda record: None, checkout=None):
    """Returns the record. The journal and the logs stay in `folder`.

    `checkout` is the source tree that the daemon runs from, if not this one.
    """
    record = Record(seed, deliveries={name: [] for name in (*_RECORDERS, "scan")})
    async with AsyncExitStack() as stack:
        stack.callback(gc.unfreeze)
        run = _Run(record)
        await run.set_up(folder, stack, checkout, minutes)
        await run.run(60 * minutes, progress)
    with closing(sqlite3.connect(run.daemon.journal)) as db:
        rows = db.execute("SELECT event FROM events ORDER BY seq")
        record.journal = [json.loads(text) for (text,) in rows]
    return record


class _Run:
    """Owns the parts of a run, and takes it from the first wave to the daemon's stop."""

    def __init__(self, record):
        self.record = record

    async def set_up(self, folder, stack, checkout, minutes):
        record, got = self.record, self.record.deliveries
        self.stations = await stack.enter_async_context(stations(folder))
        record.readers = {station.name: station.describe() for station in self.stations}
        broker = await stack.enter_async_context(Mosquitto(folder, persistent=True))
        await until(stack.enter_context(mqtt_listener(broker, got["mqtt"], got["scan"])))

        servers, sections = await stack.enter_async_context(peers(self.stations, record))
        self.traffic = [CardTraffic(station, record) for station in self.stations]
        sections |= {"mqtt": {"url": broker.url}, "tags": self._write_tag_list(folder, minutes)}

        self.daemon = Daemon(folder, self.stations, sections, record, checkout)
        stack.push_async_callback(self.daemon.close)
        self.daemon.configure()
        record.start = time()
        await self.daemon.start()
        record.spans.append(Span("start", list(record.readers), record.start, time()))

        self.hub = await stack.enter_async_context(readerd.connect(self.daemon.socket))
        resumer = Resumer(self.hub, got["resumer"])
        resumer.start()
        stack.push_async_callback(resumer.stop)
        self.faults = FaultInjector(self.stations, self.daemon, broker, servers, resumer, record)

    def _write_tag_list(self, folder, minutes):
        for station, traffic in zip(self.stations, self.traffic, strict=True):
            if "allow" in station.options:
                traffic.issue_cards(round(_CARDS_A_MINUTE * (minutes + 1)))
        rows = [
            f"0x{uid},Holder of {uid},{ALLOWED_GROUP if is_allowed else 'guests'}\n"
            for uid, is_allowed in self.record.listed.items()
        ]
        (folder / "tags.csv").write_text("".join(["uid,name,groups\n", *rows]))
        return "tags.csv"

    async def run(self, seconds, progress):
        record = self.record
        async with asyncio.TaskGroup() as tasks:
            watching = [
                tasks.create_task(watch_for_stalls(self.daemon, record)),
                tasks.create_task(follow(self.hub, record.deliveries["socket"])),
            ]
            await until(lambda: record.deliveries["socket"])  # or a kill could fail the subscribe
            moving = [tasks.create_task(one.run(self.hub)) for one in self.traffic]
            try:
                await self._waves(seconds, progress)
            except* (TimeoutError, ProcessLookupError, readerd.DaemonError) as errors:
                record.errors.append("the run was aborted:\n" + "".join(format_exception(errors)))
            for one in self.traffic:
                one.close()
            await asyncio.wait(moving)
            await self._finish()
            for task in watching:
                task.cancel()
        for one in self.traffic:
            record.changes |= one.changes()

    async def _waves(self, seconds, progress):
        record, began = self.record, time()
        while True:
            elapsed = time() - began
            of_this_process = sum(one.process == self.daemon.starts for one in record.samples)
            if elapsed + WAVE > seconds and of_this_process >= _MIN_SAMPLES:
                return
            with_restarts = self.daemon.starts == 1 or elapsed + WAVE < RESTART_SHARE * seconds
            await self.faults.wave(WAVE, with_restarts=with_restarts)
            await self._recover()
            gc.freeze()  # or collecting the growing record would stall the simulators
            progress(record)

    async def _recover(self):
        began = time()
        await self._until_status(
            lambda status: (
                status.journal.state == "ok"
                and all(reader.state == "online" for reader in status.readers)
            )
        )
        await until(lambda: all(time_of(last) > began for last in self._latest()))
        for one in self.traffic:
            one.may_transact = False
        await until(lambda: not any(one.is_transacting for one in self.traffic))
        self.record.samples.append(await self._sample())
        for one in self.traffic:
            one.may_transact = True

    async def _sample(self):
        daemon = self.daemon
        # The first query opens a second connection to the journal, which then stays.
        async for _ in self.hub.history(newest_first=True, uids=["00"]):
            pass
        # A signal or a card's read has a task for a while, so wait for a moment without those.
        earlier = [one.tasks for one in self.record.samples if one.process == daemon.starts]
        descriptors, tasks = [], []
        for count in range(1, _MAX_COUNTS + 1):
            await asyncio.sleep(0.11)
            descriptors.append(daemon.descriptors())
            tasks.append(await daemon.tasks())
            if count >= _MIN_COUNTS and min(tasks) <= min(earlier, default=inf):
                break
        got = self.record.deliveries["socket"]
        process = process_of(got[-1].event)
        return Sample(
            time=time(),
            process=daemon.starts,
            events=sum(process_of(one.event) == process for one in got),
            memory=daemon.memory(),
            objects=await daemon.objects(),
            descriptors=median_low(descriptors),  # connections to the peers come and go
            tasks=min(tasks),
        )

    async def _finish(self):
        """Stops the daemon. If a wait here times out, the oracle reports what is missing."""
        with suppress(TimeoutError, readerd.DaemonError):
            await self._until_status(
                lambda status: all(
                    self.record.readers[reader.name].announces or not reader.tags
                    for reader in status.readers
                )
            )
        self.record.end = time()
        # A reload makes tags depart whose departure report was lost, while consumers listen.
        with suppress(TimeoutError, ProcessLookupError, readerd.DaemonError):
            for station in self.stations:
                station.options["hold"] = "1s"
            self.daemon.configure()
            await self.daemon.reload()
            await self._until_status(
                lambda status: all(reader.state == "online" for reader in status.readers)
            )
            await until(self._all_have_the_last_event)
        names = list(self.record.readers)
        self.record.spans.append(Span("reload", names, self.record.end, time()))
        self.record.last_stop = time()
        await self.daemon.stop(signal.SIGTERM)

    async def _all_have_the_last_event(self):
        await asyncio.sleep(0.1)
        last = await anext(self.hub.history(newest_first=True))
        is_stored = (await self.hub.status()).journal.last_seq == last.seq
        return is_stored and all(event["id"] == last.id for event in self._latest())

    def _latest(self):
        return [self.record.deliveries[name][-1].event for name in _RECORDERS]

    async def _until_status(self, condition):
        async def is_met():
            await asyncio.sleep(0.1)
            return condition(await self.hub.status())

        await until(is_met)
