"""The protocols of systemd, against the real process."""

import asyncio
import os
import secrets
import signal
import socket
import time
from contextlib import contextmanager, suppress

import pytest

import readerd
from readerd.errors import ConfigError
from readerd.service import systemd
from readerd.testing import SchlegelSimulator
from tests.support import process
from tests.support.waiting import PATIENCE, until


@contextmanager
def manager(address):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listening:
        listening.bind(address)
        listening.setblocking(False)
        yield listening


async def told(listening, name):
    """The next message that assigns `name`."""
    async with asyncio.timeout(PATIENCE):
        while True:
            data = await asyncio.get_running_loop().sock_recv(listening, 4096)
            message = dict(line.split("=", 1) for line in data.decode().splitlines())
            if name in message:
                return message


async def test_the_notify_protocol(tmp_path):
    env = {"NOTIFY_SOCKET": str(tmp_path / "n"), "WATCHDOG_USEC": "300000"}
    async with SchlegelSimulator() as simulator:
        await simulator.unplug()
        with manager(env["NOTIFY_SOCKET"]) as heard:
            async with process.daemon(tmp_path, {"door": simulator.settings()}, env=env) as run:
                ready = await told(heard, "READY")
                assert ready == {"READY": "1", "STATUS": "0 of 1 readers online"}
                async with readerd.connect(tmp_path / "readerd.sock") as hub:
                    assert (await hub.status()).readers[0].state != "online"
                await simulator.plug()
                while (await told(heard, "STATUS"))["STATUS"] != "1 of 1 readers online":
                    pass
                for _ in range(2):
                    assert await told(heard, "WATCHDOG") == {"WATCHDOG": "1"}

                (tmp_path / "readerd.yaml").write_text("readers: [")
                before = time.monotonic()
                run.process.send_signal(signal.SIGHUP)
                reloading = await told(heard, "RELOADING")
                assert before <= int(reloading["MONOTONIC_USEC"]) / 1e6 <= time.monotonic()
                assert "the last reload failed" in (await told(heard, "READY"))["STATUS"]

                status, stopping = await asyncio.gather(run.stop(), told(heard, "STOPPING"))
                assert (status, stopping["STOPPING"]) == (0, "1")


async def test_ready_is_repeated_until_it_is_taken_and_a_foreign_watchdog_is_left(monkeypatch):
    name = f"readerd-test-{secrets.token_hex(8)}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "1000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + 1))
    with manager(f"\0{name}") as heard, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
        with suppress(BlockingIOError):
            while True:
                other.sendto(b"OTHER=1", socket.MSG_DONTWAIT, f"\0{name}")
        notifier = systemd.Notifier()
        notifier.ready("fine")
        informing = asyncio.create_task(notifier.send_updates(lambda: "fine"))
        assert await told(heard, "READY") == {"READY": "1", "STATUS": "fine"}
        await asyncio.sleep(0)
        informing.cancel()
        with pytest.raises(BlockingIOError):
            heard.recv(100)


async def test_socket_activation(tmp_path):
    path = tmp_path / "activated.sock"
    readers = {"door": {"driver": "schlegel", "port": str(tmp_path / "none")}}
    config = process.write_config(tmp_path, readers, node="woken", http={"listen": "127.0.0.1:0"})
    daemon = await asyncio.create_subprocess_exec(
        *("systemd-socket-activate", "--listen", path, *process.READERD, "run", "-c", config),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    run = process.Running(daemon)
    try:
        await until(lambda: "Listening on" in run.log)
        async with readerd.connect(path) as hub, hub.subscribe(readers=["door"]):
            assert (await hub.status()).node == "woken"
        assert await run.stop() == 0
    finally:
        with suppress(ProcessLookupError):
            daemon.kill()
    assert path.is_socket()
    assert not (tmp_path / "readerd.sock").exists()
    assert "the socket unit decides" in run.log


def test_only_a_listening_socket_with_a_file_is_inherited(monkeypatch, tmp_path):
    def inherit(offered, count="1", owner=None):
        monkeypatch.setenv("LISTEN_PID", str(owner or os.getpid()))
        monkeypatch.setenv("LISTEN_FDS", count)
        monkeypatch.setattr(systemd, "_FIRST_DESCRIPTOR", offered.fileno())
        return systemd.inherited_socket()

    abstract, idle = socket.socket(socket.AF_UNIX), socket.socket(socket.AF_UNIX)
    abstract.bind("")
    abstract.listen()
    idle.bind(str(tmp_path / "idle"))
    assert inherit(idle, owner=os.getpid() + 1) is None
    with pytest.raises(ConfigError, match="one ListenStream"):
        inherit(idle, count="2")
    for unsuitable in (socket.create_server(("127.0.0.1", 0)), abstract, idle):
        with pytest.raises(ConfigError, match="one ListenStream"):
            inherit(unsuitable)
        unsuitable.detach()  # it has been closed
