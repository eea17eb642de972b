"""A bus of 8 OSDP readers, against the time that its bytes need on the wire.

The real daemon polls from a process of its own. The simulators run here.
"""

import asyncio
import tempfile
from pathlib import Path
from time import monotonic

from readerd.testing import Wire
from tests.benchmarks import parsec_bus
from tests.benchmarks.timing import cpu_seconds, run_precisely, without_daemon_log
from tests.support.osdp import KEY, bus, bus_settings
from tests.support.parsec import states
from tests.support.process import daemon

READERS = 8
TARGET = 1.25
# The speed, the key, and how many more addresses are dead.
CASES = [(9600, KEY, 0), (9600, None, 0), (9600, KEY, 1), (9600, KEY, 4), (115200, KEY, 0)]


class Meter(parsec_bus.Meter):
    """Once the readers are online, each request is a poll."""

    def _hear(self, request):
        self.size += len(request)
        self.polls += 1


async def measure(baud, key, dead, seconds):
    async with bus(READERS + dead, Wire(timed=True), baud=baud, secure_key=key) as readers:
        for reader in readers[READERS:]:
            reader.power_off()
        # With the shortest interval the bus is never idle by choice.
        settings = bus_settings(readers, interval="1ms")
        with tempfile.TemporaryDirectory() as folder:
            async with daemon(Path(folder), settings) as run:
                await states(run, len(readers))
                meter, began = Meter(readers[:READERS]), monotonic()
                cpu_before = cpu_seconds(run.process.pid)
                await asyncio.sleep(seconds)
                cpu = (cpu_seconds(run.process.pid) - cpu_before) / meter.polls
                return monotonic() - began, meter.size * 10 / baud, meter.polls / READERS, cpu


async def main(quick):
    print(
        "| Baud | Channel | Dead addresses | One round | On the wire | Ratio | Target | CPU/poll |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for baud, key, dead in CASES[:1] if quick else CASES:
        with without_daemon_log():
            took, on_wire, rounds, cpu = await measure(baud, key, dead, 1 if quick else 12)
        print(
            f"| {baud} | {'secure' if key else 'plain'} | {dead} | {took / rounds * 1000:.1f} ms "
            f"| {on_wire / rounds * 1000:.1f} ms | {took / on_wire:.2f} | {TARGET} "
            f"| {cpu * 1000:.2f} ms |"
        )


if __name__ == "__main__":
    run_precisely(main, __doc__)
