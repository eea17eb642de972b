"""From a card's sighting to its arrival with `read` or `verify`, against the time on the wire.

The real daemon serves a subscriber on its socket, with its journal in a file. The time runs from
the event's `time` to its receipt. The wire time is that of the requests and replies in between.
"""

import asyncio
import statistics
import tempfile
from pathlib import Path
from time import time

import readerd
from readerd.testing import ClassicCard, DesfireCard, ParsecSimulator, SchlegelSimulator, Wire
from tests.benchmarks.timing import run_precisely, without_daemon_log
from tests.support.process import daemon
from tests.support.waiting import expect, next_event

TARGET = 1.25
SITE_KEY = "00112233445566778899AABBCCDDEEFF"
LAST_BLOCK = b"the last block.."
LAST_APDU = bytes.fromhex("90AF000020")
STEPS = {
    "read, 48 bytes": {"read": {"address": 4, "count": 3}},
    "verify": {"verify": {"application": "F54230", "key": "site"}},
}
CASES = [
    (kind, baud, step)
    for baud in (115200, 9600)
    for kind in (SchlegelSimulator, ParsecSimulator)
    for step in STEPS
]


def card_for(step, number):
    if step != "verify":
        card = ClassicCard(f"DB0974{number:02X}")
        card.memory[6 * 16 : 7 * 16] = LAST_BLOCK
        return card
    card = DesfireCard(f"04782E21801D{number:02X}")
    card.provision("F54230", SITE_KEY)
    return card


async def measure(simulator, step, turns, folder):
    """Returns the median time to the event, and the median of the bytes that it waited for."""
    traffic, send, times, sizes = [], simulator.send, [], []

    def counted(frame):
        traffic.append((time(), frame))
        send(frame)

    simulator.on_request = lambda request: traffic.append((time(), request))
    simulator.send = counted
    readers = {"door": simulator.settings(baud=simulator.baud, **STEPS[step])}
    async with daemon(folder, readers, keys={"site": SITE_KEY}) as run:
        await expect(run, "online")
        async with readerd.connect(folder / "readerd.sock") as hub, hub.subscribe() as events:
            for number in range(1 + turns):  # the first one warms up
                card = simulator.place(card_for(step, number))
                arrival = await next_event(events)
                began, ended = arrival.time.timestamp(), time()
                assert arrival.verified or "hex" in arrival.data, arrival
                await asyncio.sleep(0.2)
                simulator.remove()
                await expect(events, f"departed {card.uid} timeout")
                times.append(ended - began)
                sizes.append(bytes_for_step([one for one in traffic if began < one[0] < ended]))
    return statistics.median(times[1:]), statistics.median(sizes[1:])


def bytes_for_step(traffic):
    """Counts up to the card's last answer. The reader's reset overlaps the event's delivery."""
    frames = [frame for _, frame in traffic]
    [end] = [
        index + (2 if LAST_APDU in frame else 1)
        for index, frame in enumerate(frames)
        if LAST_BLOCK in frame or LAST_APDU in frame
    ]
    return sum(map(len, frames[:end]))


async def main(quick):
    print("| Reader | Baud | Step | To the event | On the wire | Ratio | Target |")
    print("|---|---|---|---|---|---|---|")
    for kind, baud, step in CASES[:1] if quick else CASES:
        with without_daemon_log(), tempfile.TemporaryDirectory() as folder:
            async with kind(Wire(timed=True), baud=baud) as simulator:
                took, size = await measure(simulator, step, 1 if quick else 9, Path(folder))
        on_wire = size * 10 / baud
        print(
            f"| {kind.driver} | {baud} | {step} | {took * 1000:.1f} ms | {on_wire * 1000:.1f} ms "
            f"| {took / on_wire:.2f} | {TARGET} |",
            flush=True,
        )


if __name__ == "__main__":
    run_precisely(main, __doc__)
