"""Counts the Modbus requests for a 2 kB read, beside the fewest that the handshake allows.

The fewest: a write that starts the job; for each block a read, and a write that answers it (the
last of which ends the job); and a read that sees the head idle again.
"""

import asyncio
from math import ceil

import structlog

from tests.benchmarks.timing import is_quick
from tests.support.balluff import filled_tag, head_on, with_tag

# Buffer size, double header, and the bus's cycle in seconds.
CASES = [(8, True, 0), (8, False, 0), (32, True, 0), (128, True, 0), (8, True, 0.01)]


def fewest(count, block):
    return 2 * ceil(count / block) + 2


async def count_requests(count, buffer_size, double_header, cycle):
    """For one job, and for `card.read` in a transaction."""
    head = head_on(buffer_size=buffer_size, double_header=double_header)
    processor = head.processor
    processor.cycle = cycle
    async with with_tag(head, filled_tag(2048), tag_size=2048, interval="50ms") as (reader, _, tag):
        began = processor.requests
        by_job = await reader.call("read", address=0, count=count)
        between = processor.requests
        async with reader.transaction() as card:
            by_card = await card.read(0, count)
        if not by_job == by_card == tag.memory[:count]:
            raise SystemExit("the data is wrong")
        return between - began, processor.requests - between


async def main(count):
    print(f"| Buffer | Headers | Bus cycle | Fewest for {count} bytes | `call` | `card.read` |")
    print("|---|---|---|---|---|---|")
    for size, double, cycle in CASES:
        floor = fewest(count, size - 1 - double)
        counts = await count_requests(count, size, double, cycle)
        cells = " | ".join(f"{requests} ({requests / floor:.2f}x)" for requests in counts)
        bus = f"{cycle * 1000:g} ms" if cycle else "none"
        print(f"| {size} | {1 + double} | {bus} | {floor} | {cells} |")


if __name__ == "__main__":
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    asyncio.run(main(128 if is_quick(__doc__) else 2048))
