"""The real process: restarts, stuck readers of its output, and reloads."""

import asyncio
import fcntl
import json
import os
import signal
import stat
import threading
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

import pytest

import readerd
from readerd.config.load import load_config
from readerd.service import reloading
from readerd.service.daemon import Daemon, serving
from readerd.testing import ClassicCard, SchlegelSimulator
from tests.support import process
from tests.support.lines import lines, request
from tests.support.transports import served
from tests.support.waiting import PATIENCE, expect, next_event, until

UID = "DB09746D"


@pytest.fixture
async def simulator():
    async with SchlegelSimulator() as simulator:
        yield simulator


@asynccontextmanager
async def piped(config, stream):
    """`run --print`, with stdout or stderr on a pipe of one page. Gives that pipe's other end."""
    read_end, write_end = os.pipe()
    fcntl.fcntl(write_end, fcntl.F_SETPIPE_SZ, 4096)
    streams = {"stdout": asyncio.subprocess.DEVNULL, "stderr": asyncio.subprocess.PIPE}
    daemon = await asyncio.create_subprocess_exec(
        *process.READERD,
        "run",
        "-c",
        config,
        "--print",
        **streams | dict.fromkeys(stream, write_end),
    )
    with open(read_end, "rb") as ours, open(write_end, "wb", buffering=0) as theirs:  # noqa: PTH123
        try:
            yield daemon, ours, theirs
        finally:
            with suppress(ProcessLookupError):
                daemon.kill()
            await daemon.wait()


async def listening(path):
    async def answers():
        with suppress(readerd.DaemonError):
            async with readerd.connect(path) as hub:
                return await hub.status()

    await until(answers)


async def test_a_subscriber_and_print_get_everything_through_kill_and_stop(
    simulator, tmp_path, caplog
):
    readers = {"door": simulator.settings(hold="30s")}
    async with process.daemon(tmp_path, readers) as first:
        await expect(first, "online")
        async with readerd.connect(tmp_path / "readerd.sock") as hub, hub.subscribe() as events:
            simulator.place(ClassicCard(UID))
            seen = await expect(events, f"arrived {UID}")
            await until(lambda: stored(hub, 2))
            await first.stop(signal.SIGKILL)
            after = [f"departed {UID} restart", "online", f"arrived {UID} resumed"]
            async with process.daemon(tmp_path, readers) as second:
                await expect(second, *after)
                seen += await expect(events, *after)
                assert await second.stop() == 0
                await expect(second, f"departed {UID} shutdown")
            seen += await expect(events, f"departed {UID} shutdown")
    assert len({event.id for event in seen}) == 5
    assert caplog.text.count("lost the daemon") == 1
    assert not (tmp_path / "readerd.sock").exists()


async def stored(hub, seq):
    return (await hub.status()).journal.last_seq >= seq


async def test_default_paths_and_a_second_daemon(tmp_path):
    config = tmp_path / "readerd.yaml"
    config.write_text("readers: {door: {driver: schlegel, port: ./absent}}")
    path = Path(os.environ["XDG_RUNTIME_DIR"], "readerd/readerd.sock")
    async with process.running("run", "-c", config, "--print", cwd=tmp_path) as run:
        await expect(run, "offline")
        assert stat.S_IMODE(path.stat().st_mode) == 0o660
        assert Path(os.environ["XDG_STATE_HOME"], "readerd/events.db").exists()
        elsewhere = {"STATE_DIRECTORY": str(tmp_path)}
        second = await process.readerd("run", "-c", config, "--log-format", "json", env=elsewhere)
        assert second.status == 1
        assert "another daemon already listens" in json.loads(second.err)["cause"]
        await listening(path)


async def test_stuck_clients_and_stalled_pipes_hold_up_nothing(simulator, tmp_path):
    config = process.write_config(tmp_path, {"door": simulator.settings(mode="both")})
    path = tmp_path / "readerd.sock"
    async with piped(config, ["stdout", "stderr"]) as (daemon, _, pipe):
        pipe.write(bytes(4096))
        await listening(path)
        async with (
            lines(path) as stuck,
            readerd.connect(path) as hub,
            hub.subscribe(since=0) as events,
        ):
            stuck.writer.transport.pause_reading()
            stuck.send(request("subscribe"), *[request("commands", reader="door")] * 1000)
            await expect(events, "online")
            simulator.place(ClassicCard(UID))
            await expect(events, f"arrived {UID}")
            daemon.terminate()
            await expect(events, f"departed {UID} shutdown")
            assert await asyncio.wait_for(daemon.wait(), PATIENCE) == 0


async def test_a_closed_pipe_ends_it_quietly(simulator, tmp_path):
    config = process.write_config(tmp_path, {"door": simulator.settings()})
    async with piped(config, ["stdout"]) as (daemon, pipe, _):
        pipe.close()
        _, log = await asyncio.wait_for(daemon.communicate(), PATIENCE)
    assert daemon.returncode == 0
    assert {line.split()[1] for line in log.splitlines()} == {b"info"}


async def test_reloads(simulator, tmp_path):
    async with SchlegelSimulator() as other:
        simulator.place(ClassicCard(UID))
        other.place(ClassicCard("03E7FB6B"))
        door, gate = simulator.settings(hold="30s"), other.settings(hold="30s")
        async with process.daemon(tmp_path, {"door": door}) as run:
            await expect(run, "online", f"arrived {UID}")

            async def reload(readers, words, **more):
                before = run.log.count(words)
                process.write_config(tmp_path, readers, **more)
                run.process.send_signal(signal.SIGHUP)
                await until(lambda: run.log.count(words) > before)

            await reload({"door": door, "gate": gate}, "reloaded added=gate")
            await expect(run, "online", "arrived 03E7FB6B")
            assert "restart" not in run.log

            await reload({"door": door | {"hodl": "1s"}}, "hodl")
            assert "the running configuration stays" in run.log

            changed = {"door": door, "gate": gate | {"hold": "29s"}}
            await reload(changed, "only after a restart settings=node", node="other")
            await expect(run, "departed 03E7FB6B shutdown", "online", "arrived 03E7FB6B resumed")

            await reload({"door": door}, "reloaded removed=gate", keys={"new": "FFFFFFFFFFFF"})
            await expect(run, "departed 03E7FB6B shutdown")
            async with readerd.connect(tmp_path / "readerd.sock") as hub:
                (status,) = (await hub.status()).readers
                assert (status.arrivals, status.reconnects, len(status.tags)) == (1, 0, 1)
                async with hub.reader("door").transaction() as card:
                    assert await card.read(4, key="new") == bytes(16)
            assert await run.stop() == 0
            assert (await next_event(run))["reader"] == "door"


async def test_a_load_that_hangs_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(reloading, "LOAD_TIMEOUT", 0.01)
    release = threading.Event()

    def load():
        release.wait(PATIENCE)
        return load_config({"readers": {}})

    async with served({"readers": {}}, tmp_path) as engine:
        assert not await reloading.reload(engine, load)
    release.set()


async def test_a_stop_does_not_wait_for_a_start_that_hangs(tmp_path, monkeypatch):
    daemon = Daemon(process.write_config(tmp_path, {}))

    @asynccontextmanager
    async def hanging(config, explain):
        daemon.stop()
        yield await asyncio.Event().wait()

    monkeypatch.setattr("readerd.service.daemon.open_engine", hanging)
    await asyncio.wait_for(daemon.run(print_events=False), PATIENCE)
    assert not (tmp_path / "readerd.sock").exists()


async def test_a_daemon_takes_no_new_client_while_its_readers_stop(tmp_path):
    async def slow_to_stop():
        await until(lambda: not (tmp_path / "readerd.sock").exists())

    async with serving(load_config(process.write_config(tmp_path, {}))) as engine:
        assert engine.config.socket.is_socket()
        engine.stop_readers = slow_to_stop


async def test_a_client_is_served_only_once_the_readers_are_known(tmp_path, monkeypatch, simulator):
    @asynccontextmanager
    async def slow_output(engine):
        hub = await stack.enter_async_context(readerd.connect(engine.config.socket))
        asking.append(asyncio.create_task(hub.reader("door").commands()))
        await asyncio.wait(asking, timeout=0.2)
        yield

    asking, readers = [], {"door": simulator.settings()}
    monkeypatch.setattr("readerd.service.http.serve", slow_output)
    config = load_config(process.write_config(tmp_path, readers, http={"listen": "127.0.0.1:0"}))
    async with AsyncExitStack() as stack, serving(config):
        assert await asking[0]


async def test_outputs_wait_for_their_peers_at_the_same_time(tmp_path, monkeypatch):
    both_closing = asyncio.Barrier(2)

    @asynccontextmanager
    async def output(engine):
        yield
        await asyncio.wait_for(both_closing.wait(), PATIENCE)
        closed.append(engine)

    closed, sections = [], {"mqtt": {"url": "mqtt://127.0.0.1"}, "http": {"listen": "127.0.0.1:0"}}
    for name in sections:
        monkeypatch.setattr(f"readerd.service.{name}.serve", output)
    async with serving(load_config(process.write_config(tmp_path, {}, **sections))) as engine:
        pass
    assert closed == [engine, engine]
