"""Stored events a second, disk wear, and the speed and memory of a replay from the start.

Each replay runs in a fresh process, whose peak memory is the figure. Disk wear is the kernel's
count of bytes sent to storage, from opening the journal to closing it, so it includes checkpoints.
It leaves out the file system's own metadata.
"""

import argparse
import asyncio
import multiprocessing
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

from readerd.api.queries import Filter
from tests.support.journals import bytes_written, opened, record, stored

READERS = 200
CARDS = 2000


async def store(path, count, at_once, readers=READERS):
    """Seconds until all are stored and delivered, `at_once` at a time."""
    async with opened(path) as journal, journal.subscribe(Filter()) as events:
        first = journal.status().last_seq
        began = perf_counter()
        for start in range(first, first + count, at_once):
            for number in range(start, start + at_once):
                tag, departs = divmod(number, 2)
                uid, reader = f"{tag % CARDS * 2654435761 % 2**32:08X}", f"door-{tag % readers}"
                ending = {"reason": "timeout", "dwell": 1.5} if departs else {}
                record(journal, ("arrived", "departed")[departs], uid, reader, **ending)
                journal.settled(reader, keep=[uid])
            for _ in range(at_once):
                await anext(events)
            await stored(journal, start + at_once)  # after a slow commit they came unstored
        return perf_counter() - began


def wear(path, count, readers):
    """Bytes written for each event, with a commit for each."""
    before = bytes_written()
    asyncio.run(store(path, count, at_once=1, readers=readers))
    return (bytes_written() - before) / count


async def replay(path, count):
    async with opened(path) as journal, journal.subscribe(Filter(since=0)) as events:
        began = perf_counter()
        for seq in range(1, count + 1):
            assert (await anext(events)).seq == seq
        return perf_counter() - began


def replay_alone(path, count):
    """Seconds, and the peak of resident memory in MB."""
    seconds = asyncio.run(replay(path, count))
    peak = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return seconds, int(peak[1]) * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--folder", help="on the disk that is to hold the journal")
    arguments = parser.parse_args()
    sizes = (1000, 4000) if arguments.quick else (100_000, 1_000_000)
    print("| Events in the journal | Stored a second | File | Replayed a second | Peak memory |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        path, done = Path(folder, "events.db").absolute(), 0
        for size in sizes:
            rate = (size - done) / asyncio.run(store(path, size - done, at_once=1000))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                seconds, memory = fresh.submit(replay_alone, path, size).result()
            print(
                f"| {size:,} | {rate:,.0f} | {path.stat().st_size / 1e6:.0f} MB "
                f"| {size / seconds:,.0f} | {memory:.0f} MB |",
                flush=True,
            )
            done = size
        singles = sizes[0] // 100
        rate = singles / asyncio.run(store(path, singles, at_once=1))
        print(f"| {done:,}, with a commit for each event | {rate:,.0f} | | | |")
        print("\n| A commit for each event, 2,000 cards | Written for each event |\n|---|---|")
        for label, file, readers in [
            ("A new journal, 4 readers", path.with_name("few.db"), 4),
            (f"A new journal, {READERS} readers", path.with_name("many.db"), READERS),
            (f"A journal of {done:,} events, {READERS} readers", path, READERS),
        ]:
            written = wear(file, 200 if arguments.quick else 2000, readers)
            print(f"| {label} | {written / 1000:.1f} kB |", flush=True)


if __name__ == "__main__":
    main()
