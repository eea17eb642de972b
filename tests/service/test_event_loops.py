from pathlib import Path

import pytest

from readerd.testing import ClassicCard, SchlegelSimulator, Wire
from tests.support.process import LOOPS, daemon
from tests.support.waiting import expect


@pytest.mark.parametrize("tcp", [False, True])
@pytest.mark.parametrize("loop", LOOPS)
async def test_the_daemon_uses_uvloop_if_it_is_installed_and_works_without(tmp_path, loop, tcp):
    pytest.importorskip(loop)
    async with (
        SchlegelSimulator(Wire(tcp=tcp)) as reader,
        daemon(tmp_path, {"door": reader.settings(hold="1h")}, env={"TEST_LOOP": loop}) as run,
    ):
        await expect(run, "online")
        # Only libuv, which uvloop is built on, wakes its loop through an eventfd.
        descriptors = [fd.readlink().name for fd in Path(f"/proc/{run.process.pid}/fd").iterdir()]
        assert ("anon_inode:[eventfd]" in descriptors) == (loop == "uvloop")
        reader.place(ClassicCard("DB09746D"))
        await expect(run, "arrived DB09746D")
        await reader.unplug()
        await expect(run, "departed DB09746D reader_lost", "offline")
        assert await run.stop() == 0
