import signal
import sys

import pytest

from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support import process
from tests.support.process import daemon
from tests.support.waiting import expect


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
async def test_tags_reach_stdout_and_a_signal_ends_the_open_one(tmp_path, how):
    async with SchlegelSimulator() as reader, daemon(tmp_path, {"door": reader.settings()}) as run:
        await expect(run, "online")
        reader.place(ClassicCard("DB09746D"))
        (event,) = await expect(run, "arrived DB09746D")
        assert event["details"] == {"atqa": "0004", "sak": "08"}
        assert (event["reader"], event["product"]) == ("door", "mifare_classic_1k")
        reader.remove()
        await expect(run, "departed DB09746D timeout")
        reader.place(ClassicCard("03E7FB6B"))
        await expect(run, "arrived 03E7FB6B")
        assert await run.stop(how) == 0
        await expect(run, "departed 03E7FB6B shutdown")


_NEVER_CLOSES = """
import asyncio, runpy
from readerd.core.journal import Journal
Journal.close = lambda journal: asyncio.Event().wait()
runpy.run_module("readerd", run_name="__main__")
"""


async def test_a_part_that_never_closes_does_not_keep_the_process(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "READERD", [sys.executable, "-c", _NEVER_CLOSES])
    async with SchlegelSimulator() as reader:
        reader.place(ClassicCard("DB09746D"))
        async with daemon(tmp_path, {"door": reader.settings(hold="1h")}) as run:
            await expect(run, "online", "arrived DB09746D")
            assert await run.stop() == 0
            await expect(run, "departed DB09746D shutdown")
            assert "not everything closed" in run.log
