"""CPU for each repeated frame: the real daemon, with its journal, beside plain programs.

The programs take turns on the same ptys. Frames are spread evenly, a millisecond's share at a
time. Each program's own count must show that it checked them all.
"""

import asyncio
import statistics
import sys
import tempfile
import time
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import readerd
from readerd.core.supervision.fd_limit import raise_fd_limit
from readerd.testing import EasyidentSimulator, SchlegelSimulator
from tests.benchmarks.timing import cpu_seconds, is_quick, resident_megabytes, without_daemon_log
from tests.support.process import running, write_config
from tests.support.waiting import until

PUSH = bytes.fromhex("50 00 0D 23 01 64 03 04 00 04 00 08 04 DB 09 74 6D DF")
# Each is a program and its event loop.
PROGRAMS = {
    "readerd, uvloop": ("readerd", "uvloop"),
    "readerd, asyncio": ("readerd", "asyncio"),
    "Bare, asyncio": ("bare", "asyncio"),
    "Bare, uvloop": ("bare", "uvloop"),
    "Streams": ("streams", "asyncio"),
    "Threads": ("threads", "asyncio"),
}
RATIOS = {"÷ bare asyncio": "Bare, asyncio", "÷ streams": "Streams"}
WARM_UP = 0.6


def active_line(counter):
    body = f"active,{counter},hitagS,c9150478,#".encode()
    return body + f"{sum(body):04x}\r\n".encode()


FRAMES = {"schlegel": [PUSH], "easyident": [active_line(counter) for counter in range(1000, 2000)]}


@asynccontextmanager
async def start_readerd(loop, simulators):
    """Yields the process's id, and a function that returns its count of good frames."""
    with tempfile.TemporaryDirectory() as name, without_daemon_log():
        folder = Path(name)
        readers = {f"r{n}": one.settings() for n, one in enumerate(simulators)}
        async with running(
            "run", "-c", write_config(folder, readers), env={"TEST_LOOP": loop}
        ) as run:
            await until(lambda: run.log.count("online") >= len(readers), 120)
            async with readerd.connect(folder / "readerd.sock") as hub:

                async def count():
                    return sum(one.frames for one in (await hub.status()).readers)

                yield run.process.pid, count


@asynccontextmanager
async def start_baseline(kind, loop, simulators):
    first, pipe = simulators[0], asyncio.subprocess.PIPE
    arguments = [loop, kind, first.driver, str(first.baud), *(one.port for one in simulators)]
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "tests.benchmarks.baselines", *arguments, stdin=pipe, stdout=pipe
    )

    async def count():
        process.stdin.write(b"\n")
        return int(await process.stdout.readline())

    try:
        await process.stdout.readline()
        yield process.pid, count
    finally:
        process.kill()
        await process.wait()


def pump(simulators, rate, seconds):
    """Blocks, so that nothing else in this process disturbs the pace. Returns the frames sent."""
    frames, ends = FRAMES[simulators[0].driver], [one.wire._end for one in simulators]
    per_second, sent, began = rate * len(ends), 0, time.monotonic()
    while (passed := time.monotonic() - began) < seconds:
        for number in range(sent, sent := int(passed * per_second)):
            turn, index = divmod(number, len(ends))
            ends[index].write(frames[turn % len(frames)])
        time.sleep(0.001)
    return sent


async def one_turn(program, simulators, rate, seconds):
    """Returns the microseconds of CPU for each frame, and the megabytes of memory."""
    kind, loop = PROGRAMS[program]
    start = start_readerd if kind == "readerd" else partial(start_baseline, kind)
    async with start(loop, simulators) as (pid, count):
        before = await count()
        sent = pump(simulators, rate, WARM_UP)
        cpu = cpu_seconds(pid)
        measured = pump(simulators, rate, seconds)
        cpu, memory = cpu_seconds(pid) - cpu, resident_megabytes(pid)

        async def has_all():
            return await count() - before >= sent + measured

        await until(has_all)
    return cpu / measured * 1e6, memory


@asynccontextmanager
async def readers(kind, number):
    raise_fd_limit(number)
    async with AsyncExitStack() as stack:
        yield [await stack.enter_async_context(kind()) for _ in range(number)]


async def compare(kind, number, rate, programs, turns, seconds):
    results = {program: [] for program in programs}
    async with readers(kind, number) as simulators:
        for _ in range(turns):
            for program in programs:
                results[program].append(await one_turn(program, simulators, rate, seconds))
    cpu = {name: statistics.median(one[0] for one in all_) for name, all_ in results.items()}
    cells = [f"{kind.driver}, {number} x {rate}/s"]
    cells += [f"{cpu[name]:.1f} µs" if name in cpu else "" for name in PROGRAMS]
    readerd = programs[0]  # on uvloop, if that is installed
    cells += [f"{cpu[readerd] / cpu[name]:.2f}" if name in cpu else "" for name in RATIOS.values()]
    cells.append(f"{max(one[1] for one in results[readerd]):.0f} MB")
    print(f"| {' | '.join(cells)} |", flush=True)


async def idle(kind, number, loop, seconds):
    async with readers(kind, number) as simulators, start_readerd(loop, simulators) as (pid, _):
        await asyncio.sleep(seconds / 3)
        cpu = cpu_seconds(pid)
        await asyncio.sleep(seconds)
        share = (cpu_seconds(pid) - cpu) / seconds
    print(f"| {kind.driver}, {number} idle | {share:.2%} |", flush=True)


async def main(quick):
    turns, seconds, scale = (1, 0.2, 50) if quick else (3, 2, 1)
    programs = [name for name, (_, loop) in PROGRAMS.items() if find_spec(loop)]
    columns = ["Readers", *PROGRAMS, *RATIOS, "Memory"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for kind in (SchlegelSimulator, EasyidentSimulator):
        await compare(kind, 200 // scale, 50, programs, turns, seconds)
    # The total frame rate stays the same. The last two programs cannot open 1,000 ports,
    # because pyserial uses select().
    for number, rate in [] if quick else [(100, 100), (1000, 10)]:
        await compare(SchlegelSimulator, number, rate, programs[:-2], turns, seconds)
    print("\n| Readers | Share of a core |\n|---|---|")
    for kind in (SchlegelSimulator, EasyidentSimulator):
        await idle(kind, 200 // scale, PROGRAMS[programs[0]][1], 0.2 if quick else 20)


if __name__ == "__main__":
    asyncio.run(main(is_quick(__doc__)))
