"""The socket's file is deleted while the daemon runs."""

import shutil
import socket
import stat

import pytest
import structlog

import readerd
from readerd.config.load import load_config
from readerd.service.daemon import serving
from readerd.service.socket import server
from tests.support.waiting import until


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "CHECK_FILE_EVERY", 0.01)
    journal = {"path": str(tmp_path / "events.db")}
    return load_config({"readers": {}, "socket": str(tmp_path / "run/s"), "journal": journal})


async def health(hub, state):
    async def reached():
        (output,) = (await hub.status()).outputs
        return output if output.state == state else None

    return await until(reached)


async def test_it_is_created_again_and_old_clients_stay(config):
    async with serving(config), readerd.connect(config.socket) as old:
        await old.status()
        with structlog.testing.capture_logs() as log:
            shutil.rmtree(config.socket.parent)
            async with readerd.connect(config.socket, wait=30) as new:
                assert (await new.status()).started == (await old.status()).started
        # The client's own warning is captured too, once any test has configured logging.
        lines = [line["event"] for line in log if "waiting for the daemon" not in line["event"]]
        assert lines == ["the socket was deleted; created it again"]
        assert stat.S_IMODE(config.socket.stat().st_mode) == 0o660
    assert not config.socket.exists()


async def test_a_file_in_its_place_is_left_alone_and_reported(config):
    async with serving(config), readerd.connect(config.socket) as hub:
        other = config.socket.with_name("other")
        other.write_text("precious")
        other.replace(config.socket)
        assert "is not a socket" in (await health(hub, "failing")).reason
        assert config.socket.read_text() == "precious"
        config.socket.unlink()
        await health(hub, "ok")
        assert config.socket.is_socket()


async def test_the_file_of_a_socket_unit_is_reported(config, tmp_path):
    inherited, path = socket.socket(socket.AF_UNIX), tmp_path / "unit"
    inherited.bind(str(path))
    inherited.listen()
    async with serving(config, inherited), readerd.connect(path) as hub:
        await health(hub, "ok")
        path.unlink()
        assert "readerd.socket" in (await health(hub, "failing")).reason
        assert not path.exists()
