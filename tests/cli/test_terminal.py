"""The real process, on terminals and pipes."""

import asyncio
import os
import signal
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime

import pytest

from readerd.testing import ClassicCard
from tests.support.command_line import site
from tests.support.process import READERD, running
from tests.support.waiting import PATIENCE, expect, until


@pytest.fixture
async def hall(tmp_path):
    async with site(tmp_path) as hall:
        yield hall


@asynccontextmanager
async def started(hall, *arguments, env=None, **streams):
    env = os.environ | {"TERM": "xterm", "NO_COLOR": ""} | hall.env | (env or {})
    streams = {"stderr": asyncio.subprocess.PIPE, **streams}
    process = await asyncio.create_subprocess_exec(*READERD, *arguments, env=env, **streams)
    try:
        async with asyncio.timeout(PATIENCE):
            yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.wait()


class Terminal:
    def __init__(self):
        self.screen, self.device = os.openpty()
        os.set_blocking(self.screen, False)
        self._shown = b""

    def shown(self):
        with suppress(BlockingIOError):
            while True:
                self._shown += os.read(self.screen, 65536)
        return self._shown.decode()


@pytest.fixture
def terminal():
    terminal = Terminal()
    yield terminal
    os.close(terminal.screen)
    os.close(terminal.device)


@pytest.mark.parametrize("no_color", ["", "1"])
async def test_watch_has_colour_unless_told_and_ctrl_c_ends_it_quietly(hall, terminal, no_color):
    await hall.show(ClassicCard("008F16EF"))
    arguments = ("watch", "--since", "0", "--notation", "dec10")
    env = {"NO_COLOR": no_color}
    async with started(hall, *arguments, env=env, stdout=terminal.device) as watch:
        await until(lambda: "departed" in terminal.shown())
        watch.send_signal(signal.SIGINT)
        assert (await watch.stderr.read(), await watch.wait()) == (b"", 0)
    assert "0009377519 (008F16EF)" in terminal.shown()
    assert ("\x1b[" in terminal.shown()) == (not no_color)


async def test_watch_follows_live_events_as_json_and_leaves_out_old_ones(hall):
    async with running("watch", "--json", "--since", 0, "--reader", "door", env=hall.env) as watch:
        await expect(watch, "online")
        arrival = await hall.show(ClassicCard())
        assert await expect(watch, "arrived DB09746D") == [arrival.model_dump(mode="json")]
    await until(lambda: (datetime.now(UTC) - arrival.time).total_seconds() > 0.1)
    arguments = ("--json", "--since", 0, "--max-age", "100ms", "--kind", "arrived")
    async with running("watch", *arguments, env=hall.env) as watch:
        first = asyncio.ensure_future(anext(watch))

        async def seen():
            await hall.show(ClassicCard("01020304"))
            return first.done()

        await until(seen)
        assert first.result()["uid"] == "01020304"


async def test_a_closed_pipe_ends_watch_without_another_event(hall):
    reading, writing = os.pipe()
    async with started(hall, "watch", "--since", "0", stdout=writing) as watch:
        os.close(writing)
        line = await asyncio.to_thread(os.read, reading, 1000)
        os.close(reading)
        assert (await watch.stderr.read(), await watch.wait()) == (b"", 0)
    assert line.endswith(b"  door  online\n")


async def test_a_closed_pipe_is_quiet_and_a_full_disk_is_not(hall):
    reading, writing = os.pipe()
    os.close(reading)
    async with started(hall, "history", stdout=writing) as history:
        os.close(writing)
        assert (await history.stderr.read(), await history.wait()) == (b"", 0)
    with open("/dev/full", "wb") as full:  # noqa: PTH123
        async with started(hall, "history", stdout=full) as history:
            assert await history.stderr.read() == b"readerd: No space left on device\n"
            assert await history.wait() == 1


async def test_dump_shows_progress_on_a_terminal(hall, terminal, tmp_path):
    hall.door.place(ClassicCard(size="mini"))
    async with started(hall, "dump", "door", tmp_path / "a", stderr=terminal.device) as dump:
        assert await dump.wait() == 0
    await until(lambda: terminal.shown().endswith(" \rread 20 of 20 blocks from DB09746D\r\n"))
    assert "\rreading [#" in terminal.shown()


async def test_ctrl_c_in_a_write_says_that_the_outcome_is_unknown(hall):
    card = hall.door.place(ClassicCard())

    def interrupt_at_the_second_block(request):
        if card.memory[64]:
            hall.door.on_request = None
            hall.door.power_off()
            write.send_signal(signal.SIGINT)

    hall.door.on_request = interrupt_at_the_second_block
    async with started(hall, "write", "door", "4", "11" * 48) as write:
        assert (
            await write.stderr.read() == b"readerd: interrupted; it is unknown what was written\n"
        )
        assert await write.wait() == 130
