import signal

import pytest

from readerd.testing import ClassicCard, SchlegelSimulator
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
