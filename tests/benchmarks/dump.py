"""A dump of a MIFARE Classic 1K, against the time that its bytes need on the wire.

The real daemon does it for a client on its socket. The time covers the whole transaction: pausing
the reader, selecting the card, the dump, and resuming.
"""

import statistics
import tempfile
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
    (SchlegelSimulator, 9600),
    (ParsecSimulator, 115200),
    (ParsecSimulator, 9600),
]


async def measure(kind, baud, turns, folder):
    async with kind(Wire(timed=True), baud=baud) as simulator:
        card, traffic, send = simulator.place(ClassicCard()), [], simulator.send
        simulator.on_request = traffic.append
        simulator.send = lambda frame: (traffic.append(frame), send(frame))
        async with daemon(folder, {"door": simulator.settings(baud=baud, hold="1h")}) as run:
            await expect(run, "online", f"arrived {card.uid}")
            async with readerd.connect(folder / "readerd.sock") as hub:
                times = []
                for _ in range(1 + turns):  # the first one warms up
                    traffic.clear()
                    began = monotonic()
                    async with hub.reader("door").transaction() as selected:
                        assert len((await selected.dump()).contents()) == 64
                    times.append((monotonic() - began, sum(map(len, traffic)) * 10 / baud))
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


async def main(quick):
    print("| Reader | Baud | Dump | On the wire | Ratio | Target |\n|---|---|---|---|---|---|")
    for kind, baud in CASES[:1] if quick else CASES:
        with without_daemon_log(), tempfile.TemporaryDirectory() as folder:
            turns = 1 if quick else 7 if baud > 9600 else 3
            took, on_wire = await measure(kind, baud, turns, Path(folder))
        print(
            f"| {kind.driver} | {baud} | {took * 1000:.0f} ms | {on_wire * 1000:.0f} ms "
            f"| {took / on_wire:.2f} | {TARGET} |"
        )


if __name__ == "__main__":
    run_precisely(main, __doc__)
