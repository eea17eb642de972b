"""Real daemons on one broker, which goes away for a while; and how fast a backlog drains.

The fleet's events are compared with each daemon's journal and with what the simulators did.
"""

import asyncio
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from time import perf_counter

import readerd
from readerd.api.queries import Filter
from readerd.testing import SchlegelSimulator
from tests.benchmarks.timing import is_quick, without_daemon_log
from tests.support.journals import fill, opened
from tests.support.mosquitto import Mosquitto
from tests.support.process import running, write_config
from tests.support.publishing import EVENT, once_each
from tests.support.waiting import until

EVENTS = "readerd/+/+/event"
LONG = 120


async def present_tags(reader, hub, numbers):
    async with hub.subscribe(kinds=["arrived"]) as arrivals:
        for number in numbers:
            card = reader.place(reader.sample_card(number))
            await anext(arrivals)
            reader.remove(card)


async def fleet(folder, daemons, tags):
    nodes = {f"line-{number}": folder / str(number) for number in range(daemons)}
    async with Mosquitto(folder, persistent=True) as broker, AsyncExitStack() as stack:
        async with broker.listener(EVENTS, session="recorder"):
            pass
        runs, stations = [], []
        for node, home in nodes.items():
            home.mkdir()
            reader = await stack.enter_async_context(SchlegelSimulator())
            config = write_config(
                home, {"door": reader.settings()}, node=node, mqtt={"url": broker.url}
            )
            runs.append(run := await stack.enter_async_context(running("run", "-c", config)))
            await until(lambda run=run: "online" in run.log)
            hub = await stack.enter_async_context(readerd.connect(home / "readerd.sock"))
            stations.append((reader, hub))

        for third, then in enumerate([broker.stop, broker.start, None]):
            numbers = range(third * tags // 3, (third + 1) * tags // 3)
            await asyncio.gather(*(present_tags(*station, numbers) for station in stations))
            if then:
                await then()
        await until(lambda: broker.log.count(" as readerd-line-") >= daemons)
        async with broker.listener(EVENTS, session="recorder") as heard:
            for run in runs:
                await run.stop()
            await heard.sync()

    unique = once_each(heard.messages)
    total = lost = disordered = 0
    for node, home in nodes.items():
        async with opened(home / "events.db") as journal, journal.subscribe(Filter(since=0)) as log:
            stored = [await anext(log) for _ in range(journal.status().last_seq)]
        assert sum(event.kind == "arrived" for event in stored) >= tags
        got = [event["id"] for event in unique if event["node"] == node]
        total += len(stored)
        lost += len({event.id for event in stored} - set(got))
        disordered += got != [event.id for event in stored if event.id in got]
    return total, lost, disordered, len(heard.messages) - len(unique)


async def backlog(folder, count):
    """The broker keeps the events for a recorder that is away, so only the daemon is timed."""
    async with opened(folder / "events.db") as journal:
        await fill(journal, count)
    async with Mosquitto(folder) as broker, SchlegelSimulator() as reader:
        async with broker.listener(EVENT, session="recorder"):
            pass
        readers = {"last": reader.settings()}
        config = write_config(folder, readers, node="line-3", mqtt={"url": broker.url})
        async with (
            broker.listener("readerd/line-3/last/event") as end,
            running("run", "-c", config) as run,
        ):
            await until(lambda: "connected to the broker" in run.log)
            began = perf_counter()
            await until(lambda: end.messages, LONG)
            seconds = perf_counter() - began
        async with broker.listener(EVENT, session="recorder") as heard:
            await until(lambda: len(heard.messages) >= count, LONG)
    assert [message.json["seq"] for message in heard.messages] == list(range(1, count + 1))
    return seconds


def main():
    daemons, tags, count = (2, 3, 1000) if is_quick(__doc__) else (20, 30, 100_000)
    with (
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
        without_daemon_log(),
    ):
        total, lost, disordered, repeats = asyncio.run(fleet(Path(one), daemons, tags))
        seconds = asyncio.run(backlog(Path(other), count))
    print("| MQTT | Result |\n|---|---|")
    print(
        f"| {daemons} daemons, one broker, one outage | {total:,} events: {lost} lost, "
        f"{repeats} repeated, {disordered} daemons out of order |"
    )
    print(f"| A backlog of {count:,} events | {seconds:.1f} s, {count / seconds:,.0f} a second |")
    if lost or disordered:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
