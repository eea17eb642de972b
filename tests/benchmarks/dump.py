"""A dump of a MIFARE Classic 1K, against the time that its bytes need on the wire.

The real daemon does it for a client on its socket. The time covers the whole transaction: pausing
the reader, selecting the card, the dump, and resuming. A bare script then moves as many bytes with
blocking calls, which shows what the pty and the scheduler alone cost.
"""

import asyncio
import json
import statistics
import sys
import tempfile
from itertools import cycle
from pathlib import Path
from time import monotonic

import readerd
from readerd.testing import ClassicCard, ParsecSimulator, SchlegelSimulator, Wire
from tests.benchmarks.timing import run_precisely, without_daemon_log
from tests.support.process import daemon
from tests.support.waiting import expect

TARGET = 1.25
CASES = [
    (SchlegelSimulator, 115200),
    (ParsecSimulator, 115200),
    (SchlegelSimulator, 9600),
    (ParsecSimulator, 9600),
]
BARE = """
import json, os, serial, statistics, sys, time
port, baud, turns, sizes = json.load(sys.stdin)
line = serial.Serial(port, baud, inter_byte_timeout=0)
os.set_blocking(line.fd, True)
times = []
for _ in range(turns):
    began = time.monotonic()
    for request, reply in sizes:
        os.write(line.fd, bytes(request))
        while reply:
            reply -= len(os.read(line.fd, reply))
    times.append(time.monotonic() - began)
print(statistics.median(times))
"""


async def by_daemon(simulator, turns, folder):
    """The median time, and the sizes of one dump's requests and replies."""
    sizes, send = [], simulator.send

    def counted(frame):
        if sizes and not sizes[-1][1]:
            sizes[-1] = (sizes[-1][0], len(frame))
        send(frame)

    simulator.on_request = lambda request: sizes.append((len(request), 0))
    simulator.send = counted
    card, dumps = simulator.place(ClassicCard()), []
    async with daemon(folder, {"door": simulator.settings(baud=simulator.baud, hold="1h")}) as run:
        await expect(run, "online", f"arrived {card.uid}")
        async with readerd.connect(folder / "readerd.sock") as hub:
            for _ in range(1 + turns):  # the first one warms up
                if dumps and dumps[-1][0] > 1:
                    await asyncio.sleep(1.1)  # or the hub would make it wait for a break
                sizes.clear()
                began = monotonic()
                async with hub.reader("door").transaction() as selected:
                    assert len((await selected.dump()).contents()) == 64
                dumps.append((monotonic() - began, [size for size in sizes if size[1]]))
    # A poll that slipped in counts as the dump's time, but not as its bytes.
    return statistics.median(took for took, _ in dumps[1:]), min((one for _, one in dumps), key=len)


async def by_bare_script(simulator, turns, sizes):
    replies, pipe = cycle(sizes), asyncio.subprocess.PIPE
    simulator.receive = lambda request: simulator.send(bytes(next(replies)[1]))
    script = await asyncio.create_subprocess_exec(
        sys.executable, "-c", BARE, stdin=pipe, stdout=pipe
    )
    job = json.dumps([simulator.port, simulator.baud, turns, sizes]).encode()
    return float((await asyncio.wait_for(script.communicate(job), 120))[0])


async def main(quick):
    print("| Reader | Baud | Dump | On the wire | Ratio | Bare script's ratio | Target |")
    print("|---|---|---|---|---|---|---|")
    for kind, baud in CASES[:1] if quick else CASES:
        turns = 1 if quick else 25 if baud > 9600 else 2
        with without_daemon_log(), tempfile.TemporaryDirectory() as folder:
            async with kind(Wire(timed=True), baud=baud) as simulator:
                took, sizes = await by_daemon(simulator, turns, Path(folder))
        async with kind(Wire(timed=True), baud=baud) as simulator:
            bare = await by_bare_script(simulator, turns, sizes)
        on_wire = sum(map(sum, sizes)) * 10 / baud
        print(
            f"| {kind.driver} | {baud} | {took * 1000:.0f} ms | {on_wire * 1000:.0f} ms "
            f"| {took / on_wire:.2f} | {bare / on_wire:.2f} | {TARGET} |",
            flush=True,
        )


if __name__ == "__main__":
    run_precisely(main, __doc__)
