"""A bus of 8 Parsec readers, against the time that its bytes need on the wire.

The real daemon polls from a process of its own. The simulators run here.
"""

import asyncio
import tempfile
from pathlib import Path
from time import monotonic

from readerd.testing import Wire
from tests.benchmarks.timing import run_precisely, without_daemon_log
from tests.support.parsec import WAKE_ALL, bus, bus_settings, states
from tests.support.process import daemon

READERS = 8
TARGET = 1.25
# The speed, whether each reader has a card, and how many more addresses are dead.
CASES = [(9600, False, 0), (9600, True, 0), (9600, False, 1), (115200, False, 0)]


class Meter:
    """Counts what the living readers hear and say."""

    def __init__(self, readers):
        self.size = self.polls = 0
        for reader in readers:
            reader.on_request = self._hear
            reader.send = self._counting(reader.send)

    def _hear(self, request):
        self.size += len(request)
        self.polls += request[4:7] == WAKE_ALL

    def _counting(self, send):
        def counted(data):
            self.size += len(data)
            send(data)

        return counted


async def measure(baud, has_cards, dead, seconds):
    async with bus(*[{"baud": baud}] * (READERS + dead), wire=Wire(timed=True)) as readers:
        for reader in readers[READERS:]:
            reader.power_off()
        for reader in readers if has_cards else ():
            reader.place(reader.sample_card(reader.address))
        # With the shortest interval the bus is never idle by choice.
        settings = bus_settings(readers, baud=baud, interval="1ms")
        with tempfile.TemporaryDirectory() as folder:
            async with daemon(Path(folder), settings) as run:
                await states(run, len(readers) + READERS * has_cards)
                meter, began = Meter(readers[:READERS]), monotonic()
                await asyncio.sleep(seconds)
                return monotonic() - began, meter.size * 10 / baud, meter.polls / READERS


async def main(quick):
    print("| Baud | Cards | Dead addresses | One round | On the wire | Ratio | Target |")
    print("|---|---|---|---|---|---|---|")
    for baud, has_cards, dead in CASES[:1] if quick else CASES:
        with without_daemon_log():
            took, on_wire, rounds = await measure(baud, has_cards, dead, 1 if quick else 9)
        print(
            f"| {baud} | {READERS * has_cards} | {dead} | {took / rounds * 1000:.1f} ms "
            f"| {on_wire / rounds * 1000:.1f} ms | {took / on_wire:.2f} | {TARGET} |"
        )


if __name__ == "__main__":
    run_precisely(main, __doc__)
