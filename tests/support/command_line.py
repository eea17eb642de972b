"""The `readerd` command inside the test's process, which saves a second for each run."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from click.testing import CliRunner

from readerd.api.hub import Hub
from readerd.cli.main import cli
from readerd.testing import SchlegelSimulator
from tests.support.process import Result
from tests.support.transports import served
from tests.support.waiting import expect

STAFF = "A0A1A2A3A4A5"


def invoke(*arguments, env=None, stdin=None):
    result = CliRunner().invoke(
        cli, list(map(str, arguments)), stdin, env, catch_exceptions=False, prog_name="readerd"
    )
    return Result(result.exit_code, result.stdout, result.stderr)


@dataclass
class Site:
    """A daemon whose reader "door" is online."""

    door: SchlegelSimulator
    hub: Hub
    events: object
    socket: Path

    @property
    def env(self):
        return {"READERD_SOCKET": str(self.socket)}

    async def run(self, *arguments, env=None, stdin=None):
        return await asyncio.to_thread(invoke, *arguments, env=self.env | (env or {}), stdin=stdin)

    async def show(self, card):
        """Holds the card to the reader, and takes it away again."""
        self.door.place(card)
        (arrival,) = await expect(self.events, f"arrived {card.uid}")
        self.door.remove()
        await expect(self.events, f"departed {card.uid} reported")
        return arrival


@asynccontextmanager
async def site(folder, **more_readers):
    async with SchlegelSimulator() as door:
        readers = {"door": door.settings(mode="both", interval="5ms", hold="10ms"), **more_readers}
        config = {"node": "hall", "readers": readers, "keys": {"staff": STAFF}}
        async with served(config, folder) as engine:
            hub = Hub(engine)
            async with hub.subscribe(readers=["door"], since=0) as events:
                await expect(events, "online")
                yield Site(door, hub, events, engine.config.socket)
