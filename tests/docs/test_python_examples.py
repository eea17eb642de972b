"""Each Python example runs as a program of its own, against a simulated reader."""

import asyncio
import os
import sys
import textwrap
from contextlib import nullcontext, suppress

import pytest

from readerd.testing import ClassicCard, Iso15693Card, SchlegelSimulator
from tests.docs.pages import ROOT, blocks
from tests.support.process import write_config
from tests.support.transports import served
from tests.support.waiting import PATIENCE

# For each example on a page, in order: what it prints. None: it ends by itself, silently.
PRINTS = {
    "README.md": ["came to door"],
    "docs/python.md": ["kind='arrived'", "door online", None, "'inventory'", "has another key"],
    "docs/events.md": ["open for", "DB09746D None"],
    "docs/cards.md": ["sixteen letters."],
    "docs/testing.md": [None],
}
AROUND_A_FRAGMENT = """\
import asyncio, readerd
async def main():
    async with readerd.connect() as hub:
        async with hub.subscribe(since=0, kinds=["online"]) as events:
            await anext(events)
{}
asyncio.run(main())
"""
EXAMPLES = [
    pytest.param(code, expected, id=f"{page}:{number}")
    for page, prints in PRINTS.items()
    for number, (code, expected) in enumerate(
        zip(blocks(ROOT / page, "python"), prints, strict=True)
    )
]


async def keep_presenting(simulator):
    while True:
        card = simulator.place(Iso15693Card())
        await asyncio.sleep(0.05)
        simulator.remove(card)


@pytest.mark.parametrize(("code", "expected"), EXAMPLES)
async def test_example(tmp_path, code, expected):
    if "asyncio.run" not in code:
        code = AROUND_A_FRAGMENT.format(textwrap.indent(code, " " * 8))
    async with SchlegelSimulator() as simulator:
        simulator.place(ClassicCard())
        readers = {"door": simulator.settings(mode="both")}
        write_config(tmp_path, readers)
        daemon = served({"readers": readers}, tmp_path) if "connect()" in code else nullcontext()
        async with daemon:
            program = await asyncio.create_subprocess_exec(
                *(sys.executable, "-u", "-c", code),
                cwd=tmp_path,
                env=os.environ | {"READERD_SOCKET": str(tmp_path / "s.sock")},
                stdout=asyncio.subprocess.PIPE,
            )
            presenting = asyncio.create_task(keep_presenting(simulator))
            try:
                async with asyncio.timeout(PATIENCE):
                    if expected is None:
                        assert await program.wait() == 0
                    else:
                        await program.stdout.readuntil(expected.encode())
            finally:
                presenting.cancel()
                with suppress(ProcessLookupError):
                    program.kill()
                await program.communicate()
