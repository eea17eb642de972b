"""From a frame's last byte on a pty to a Python subscriber on the real daemon's socket.

An `arrived` event waits for the journal's commit. A `present` event takes the same way without
it, so the difference between the two is the commit's share. They are measured in turns.
"""

import argparse
import asyncio
import tempfile
from pathlib import Path
from statistics import median, quantiles
from time import perf_counter

import readerd
from readerd.drivers.schlegel.codec import encode
from readerd.testing import SchlegelSimulator
from tests.support.process import running, write_config
from tests.support.waiting import next_event, until

REPORT = encode(0x23, bytes.fromhex("01 64 03 04 00  0400 08 04 DB09746D"))
WARM_UP = 5
REST = 0.005  # both processes fall idle, as they are when a real tag comes


async def measure(rounds, folder):
    """Milliseconds, by kind of event."""
    delays = {"arrived": [], "present": []}
    async with SchlegelSimulator() as reader:
        config = write_config(folder, {"door": reader.settings(listen_only=True, hold="40ms")})
        async with running("run", "-c", config) as daemon:
            await until(lambda: "online" in daemon.log)
            async with (
                readerd.connect(folder / "readerd.sock") as hub,
                hub.subscribe(kinds=["arrived", "present", "departed"]) as events,
            ):
                while min(map(len, delays.values())) < WARM_UP + rounds:
                    await present_once(reader.wire, events, delays)
    return {kind: values[WARM_UP:] for kind, values in delays.items()}


async def present_once(wire, events, delays):
    for _ in delays:
        await asyncio.sleep(REST)
        began = perf_counter()
        wire.inject(REPORT)
        # After a slow commit the tag has timed out, and the second report is an arrival too.
        while (event := await next_event(events)).kind == "departed":
            pass
        delays[event.kind].append(1000 * (perf_counter() - began))
    await next_event(events)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--folder", help="on the disk that is to hold the journal")
    arguments = parser.parse_args()
    rounds = 20 if arguments.quick else 600
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        delays = asyncio.run(measure(rounds, Path(folder).absolute()))
    whole, bare = (
        (median(values), quantiles(values, n=100, method="inclusive")[98])
        for values in delays.values()
    )
    shares = [1 - without / with_it for with_it, without in zip(whole, bare, strict=True)]
    print(f"| Last byte to subscriber, {rounds} times | Median | 99th percentile |\n|---|---|---|")
    print("| `arrived`, stored first | {:.2f} ms | {:.2f} ms |".format(*whole))
    print("| `present`, not stored | {:.2f} ms | {:.2f} ms |".format(*bare))
    print("| Share of the journal's commit | {:.0%} | {:.0%} |".format(*shares))


if __name__ == "__main__":
    main()
