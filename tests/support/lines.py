"""The daemon's socket as a program in another language sees it."""

import asyncio
import json
from contextlib import asynccontextmanager

from readerd.events import ReaderEvent
from tests.support.waiting import PATIENCE, until


def request(method, id=1, **params):
    return {"jsonrpc": "2.0", "id": id, "method": method, "params": params}


class Lines:
    def __init__(self, reader, writer):
        self.reader = reader
        self.writer = writer

    def send(self, *messages):
        for message in messages:
            line = message if isinstance(message, bytes) else json.dumps(message).encode()
            self.writer.write(line + b"\n")

    async def receive(self):
        """None at the end."""
        async with asyncio.timeout(PATIENCE):
            line = await self.reader.readline()
        return json.loads(line) if line else None

    async def ask(self, message):
        self.send(message)
        return await self.receive()


@asynccontextmanager
async def lines(path):
    reader, writer = await asyncio.open_unix_connection(path, limit=1 << 24)
    try:
        yield Lines(reader, writer)
    finally:
        writer.transport.abort()


async def record(engine, count, reason=None):
    """Puts so many `offline` events into the journal, and waits until they are stored."""
    journal = engine.journal
    last = journal.status().last_seq + count
    for _ in range(count):
        journal.record(ReaderEvent(**journal.stamp(), kind="offline", reader="x", reason=reason))
    await until(lambda: journal.status().last_seq >= last)
