"""The speed, memory and disk writes of the real daemon while it delivers a webhook's backlog.

The receiver is on loopback, in this process, and checks that each event comes once and in order.
Requests are signed. Memory is the daemon's peak; it should not grow with the backlog.
"""

import asyncio
import re
import tempfile
from pathlib import Path
from time import perf_counter

from aiohttp import web

from readerd.service.webhooks.cursor import StoredCursor
from tests.benchmarks.timing import is_quick, without_daemon_log
from tests.support.endpoint import endpoint
from tests.support.journals import fill, opened
from tests.support.process import running, write_config
from tests.support.waiting import until

SECRET = "whsec_" + "A" * 32


def kernel_count(pid, file, name):
    return int(re.search(rf"(?m)^{name}:\s*(\d+)", Path(f"/proc/{pid}/{file}").read_text())[1])


async def deliver(folder, count):
    """Returns events a second, the peak of memory in MB, and the bytes written meanwhile."""
    async with opened(folder / "events.db") as journal:
        StoredCursor(journal, "payroll").save(journal.cursor)
        await fill(journal, count)
    received, in_order, done = 0, True, asyncio.Event()

    async def receive(request):
        nonlocal received, in_order
        peer.requests.clear()
        received += 1
        in_order &= request.json["seq"] == received
        if received == count:
            done.set()
        return web.Response(status=204)

    async with endpoint() as peer:
        peer.answer = receive
        config = write_config(folder, {}, webhooks={"payroll": {"url": peer.url, "secret": SECRET}})
        async with running("run", "-c", config) as daemon:
            pid = daemon.process.pid
            await until(lambda: received)
            began, first = perf_counter(), received
            written = kernel_count(pid, "io", "write_bytes")
            await asyncio.wait_for(done.wait(), 60 + count / 50)
            rate = (count - first) / (perf_counter() - began)
            written = kernel_count(pid, "io", "write_bytes") - written
            peak = kernel_count(pid, "status", "VmHWM") * 1024 / 1e6
            assert await daemon.stop() == 0
    assert in_order and received == count
    return rate, peak, written


def main():
    sizes = (500, 2000) if is_quick(__doc__) else (10_000, 100_000)
    print("| Backlog | Delivered a second | Peak memory | Written to disk |\n|---|---|---|---|")
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder, without_daemon_log():
            rate, peak, written = asyncio.run(deliver(Path(folder), size))
        print(f"| {size:,} | {rate:,.0f} | {peak:.0f} MB | {written / 1000:.0f} kB |", flush=True)


if __name__ == "__main__":
    main()
