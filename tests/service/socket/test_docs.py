"""docs/socket.md tells the truth."""

import asyncio
import os
import re
import signal
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from readerd.service.socket.methods import PARAMS
from readerd.testing import ClassicCard
from tests.support.lines import Lines

PAGE = (Path(__file__).parents[3] / "docs/socket.md").read_text()
STATUS, FOLLOW, READ = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)


@asynccontextmanager
async def shell(example, engine):
    script, count = re.subn(r"(?<=UNIX-CONNECT:)\S+", str(engine.config.socket), example)
    assert count == 1
    process = await asyncio.create_subprocess_shell(
        script, stdout=asyncio.subprocess.PIPE, start_new_session=True
    )
    try:
        yield Lines(process.stdout, None)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.communicate()


async def test_status(engine):
    async with shell(STATUS, engine) as output:
        assert (await output.receive())["result"]["readers"][0]["name"] == "door"
        assert await output.receive() is None


async def test_following_arrivals(engine, simulator):
    async with shell(FOLLOW, engine) as output:
        assert (await output.receive())["result"]["subscription"] == 1
        simulator.place(ClassicCard("03E7FB6B"))
        assert (await output.receive())["params"]["event"]["uid"] == "03E7FB6B"


async def test_reading_a_block(engine, simulator):
    simulator.cards[0].memory[64:80] = bytes(range(16))
    async with shell(READ, engine) as output:
        assert (await output.receive())["result"]["tag"]["uid"] == "DB09746D"
        assert (await output.receive())["result"] == "000102030405060708090A0B0C0D0E0F"
        assert await output.receive() is None


def test_every_method_is_listed_with_its_parameters():
    section = PAGE.partition("## Methods")[2].partition("## Notifications")[0]
    listed = {
        method: {name: bool(bold) for bold, name in re.findall(r"(\*\*)?`(\w+)`", parameters)}
        for method, parameters in re.findall(r"^\| `([\w.]+)` \|(.*?)\|", section, re.MULTILINE)
    }
    assert listed == {
        method: {name: field.is_required() for name, field in model.model_fields.items()}
        for method, model in PARAMS.items()
    }
