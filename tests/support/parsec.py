"""Simulated Parsec readers: buses of them, and waiting for their polls."""

from contextlib import AsyncExitStack, asynccontextmanager, contextmanager

import readerd
from readerd.testing import ParsecSimulator, Wire
from tests.support.waiting import next_event, until

ACTIVATE_A, EXCHANGE_A, GET_INFO, TEST = 0x49, 0x59, 0x3F, 0x22
WAKE_ALL = bytes.fromhex("49 01 52")
BOTH_TYPES = ["iso14443a", "iso14443b"]


@contextmanager
def recorded(reader):
    """The requests that the reader gets meanwhile."""
    requests, before = [], reader.on_request
    reader.on_request = requests.append
    try:
        yield requests
    finally:
        reader.on_request = before


async def polls(reader, rounds=6):
    """Waits for more rounds than a tag may miss."""
    with recorded(reader) as requests:
        await until(lambda: sum(one[4:7] == WAKE_ALL for one in requests) > rounds)


def once(reader, command, action):
    """Calls `action` just before the reader acts on the next such command."""

    def on_request(request):
        if request[4] == command:
            reader.on_request = None
            action()

    reader.on_request = on_request


@asynccontextmanager
async def bus(*options, wire=None):
    """Readers with the addresses 1, 2 and so on, each made with its options."""
    wire = wire or Wire()
    async with AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(ParsecSimulator(wire, address=address, **own))
            for address, own in enumerate(options, 1)
        ]


def bus_settings(readers, **more):
    """They are called r1, r2 and so on. The speed is left for set-up to find."""
    common = {"driver": "parsec", "interval": "5ms", **more}
    return {
        f"r{one.address}": {"port": one.port, "address": one.address} | common for one in readers
    }


async def states(events, count):
    """The kinds of the next events, by reader."""
    seen = [await next_event(events) for _ in range(count)]
    seen = [event if isinstance(event, dict) else event.model_dump() for event in seen]
    return {event["reader"]: event["kind"] for event in seen}


@asynccontextmanager
async def hub_for(readers):
    async with readerd.start({"readers": readers}) as hub, hub.subscribe(since=0) as events:
        yield hub, events
