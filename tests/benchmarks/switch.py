"""From a frame's last byte on a pty to a relay's request, and to a subscriber on the socket.

One real daemon has a reader for each of the three. They are tapped in turns, so that none waits
for another. A relay's time ends when its server has read the request, on a new connection.
"""

import argparse
import asyncio
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median, quantiles
from time import perf_counter

import readerd
from readerd.testing import SchlegelSimulator
from tests.benchmarks.latency import REPORT, WARM_UP
from tests.support.process import running, write_config
from tests.support.relays import write_tags
from tests.support.waiting import PATIENCE, next_event, until

REST = 0.03  # longer than the commits of the last turn's events
ROWS = {"socket": "Subscriber on the socket", "http": "HTTP relay", "modbus": "Modbus relay"}


class Relay(asyncio.Protocol):
    """Confirms one request, and puts its time and whether it is an "on" into `requests`."""

    def __init__(self, requests):
        self._requests = requests

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, data):
        self._requests.put_nowait((perf_counter(), b"GET /on" in data or data[-2:] == b"\xff\0"))
        self._transport.write(b"HTTP/1.1 204 No Content\r\n\r\n" if b"GET" in data else data)
        self._transport.close()


async def measure(rounds, folder):
    """Milliseconds, by receiver."""
    delays, requests = {name: [] for name in ROWS}, asyncio.Queue()

    async def request(on):
        at, is_on = await asyncio.wait_for(requests.get(), PATIENCE)
        assert is_on == on
        return at

    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        loop = asyncio.get_running_loop()
        server = await enter(await loop.create_server(lambda: Relay(requests), "127.0.0.1", 0))
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        relays = {
            "http": {"on_url": f"http://{address}/on", "off_url": f"http://{address}/off"},
            "modbus": {"port": f"modbus://{address}", "coil": 0},
        }
        readers = {name: await enter(SchlegelSimulator()) for name in ROWS}
        settings = {"listen_only": True, "hold": "40ms", "allow": ["staff"]}
        config = write_config(
            folder,
            {name: reader.settings(**settings) for name, reader in readers.items()},
            tags=write_tags(folder),
            switches={
                name: {"reader": name, "pulse": "100ms", name: relay}
                for name, relay in relays.items()
            },
        )
        daemon = await enter(running("run", "-c", config))
        await until(lambda: daemon.log.count("online") >= len(readers))
        for _ in relays:
            await request(on=False)
        await asyncio.sleep(1)  # a report just after the start may have waited, and is not fresh
        hub = await enter(readerd.connect(folder / "readerd.sock"))
        events = await enter(hub.subscribe(readers=["socket"], kinds=["arrived", "departed"]))
        for _ in range(WARM_UP + rounds):
            for name, reader in readers.items():
                await asyncio.sleep(REST)
                began = perf_counter()
                reader.wire.inject(REPORT)
                if name in relays:
                    ended = await request(on=True)
                    await request(on=False)
                else:
                    assert (await next_event(events)).access == "granted"
                    ended = perf_counter()
                    await next_event(events)
                delays[name].append(1000 * (ended - began))
    return {name: values[WARM_UP:] for name, values in delays.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--folder", help="on the disk that is to hold the journal")
    arguments = parser.parse_args()
    rounds = 20 if arguments.quick else 200
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        delays = asyncio.run(measure(rounds, Path(folder).absolute()))
    print(f"| Last byte to, {rounds} times | Median | 99th percentile | Times the subscriber's |")
    print("|---|---|---|---|")
    for name, values in delays.items():
        middle, tail = median(values), quantiles(values, n=100, method="inclusive")[98]
        ratio = middle / median(delays["socket"])
        print(f"| {ROWS[name]} | {middle:.2f} ms | {tail:.2f} ms | {ratio:.2f} |")
    print("\nA relay's target is a median of at most 5 ms, and 1.5 times the subscriber's.")


if __name__ == "__main__":
    main()
