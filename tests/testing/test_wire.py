"""What a wire does when it acts as a serial-to-Ethernet converter."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from readerd.testing import Em4100Card, StreamSimulator, Wire
from tests.support.waiting import until


class Recorder(StreamSimulator):
    driver, factory_baud, sample_card = "recorder", 9600, Em4100Card
    requests = b""

    def receive(self, data):
        self.requests += data


@pytest.fixture
async def reader():
    async with Recorder(Wire(tcp=True)) as reader:
        yield reader


@asynccontextmanager
async def connection(wire):
    """Connects, sends `?`, and yields the incoming stream once the wire has received it."""
    incoming, outgoing = await asyncio.open_connection(*wire.port.removeprefix("tcp://").split(":"))
    wire.received.clear()
    outgoing.write(b"?")
    await until(lambda: wire.received)
    try:
        yield incoming
    finally:
        outgoing.close()
        await outgoing.wait_closed()


async def test_a_stalled_wire_holds_both_directions_and_then_delivers_them(reader):
    reader.wire.stalled = True
    reader.send(b"before connecting ")
    async with connection(reader.wire) as incoming:
        reader.send(b"and after")
        assert reader.requests == b""
        reader.wire.stalled = False
        assert reader.requests == b"?"
        assert await incoming.read(100) == b"before connecting and after"


async def test_a_cut_wire_loses_both_directions(reader):
    reader.wire.cut = True
    async with connection(reader.wire) as incoming:
        reader.send(b"lost")
        reader.wire.cut = False
        reader.send(b"delivered")
        assert await incoming.read(100) == b"delivered"
        assert reader.requests == b""


@pytest.mark.parametrize(("store", "expected"), [(True, b"old new\n"), (False, b"new\n")])
async def test_only_a_storing_wire_keeps_bytes_for_the_next_connection(reader, store, expected):
    reader.wire.store = store
    reader.send(b"old ")
    async with connection(reader.wire) as incoming:
        reader.send(b"new\n")
        assert await incoming.readline() == expected


async def test_a_wire_stores_at_most_64_kib(reader):
    reader.wire.store = True
    reader.send(b"x" * 70_000)
    async with connection(reader.wire) as incoming:
        await incoming.readexactly(65536)
        reader.send(b"end")
        assert await incoming.read(100) == b"end"
