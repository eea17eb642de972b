from pathlib import Path

from readerd.rpc.paths import client_socket, daemon_journal, daemon_socket


def test_the_daemon_prefers_the_folders_of_systemd_to_those_of_the_user(monkeypatch):
    monkeypatch.setenv("HOME", "/h")
    monkeypatch.setenv("XDG_RUNTIME_DIR", "relative, and so invalid")
    monkeypatch.delenv("XDG_STATE_HOME")
    assert daemon_socket() == Path("/h/.local/state/readerd/readerd.sock")
    assert daemon_journal() == Path("/h/.local/state/readerd/events.db")
    monkeypatch.setenv("XDG_RUNTIME_DIR", "/xr")
    monkeypatch.setenv("XDG_STATE_HOME", "/xs")
    assert daemon_socket() == Path("/xr/readerd/readerd.sock")
    assert daemon_journal() == Path("/xs/readerd/events.db")
    monkeypatch.setenv("RUNTIME_DIRECTORY", "/r:/other")
    monkeypatch.setenv("STATE_DIRECTORY", "/s")
    assert (daemon_socket(), daemon_journal()) == (Path("/r/readerd.sock"), Path("/s/events.db"))


def test_the_order_in_which_a_client_looks(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    monkeypatch.setenv("RUNTIME_DIRECTORY", "/of/the/client's/own/unit")
    monkeypatch.delenv("READERD_SOCKET")
    assert client_socket() == Path("/run/readerd/readerd.sock")
    own = tmp_path / "readerd/readerd.sock"
    own.parent.mkdir()
    own.touch()
    assert client_socket() == own
    monkeypatch.setenv("READERD_SOCKET", "/named")
    assert client_socket() == Path("/named")
    assert client_socket("/given") == Path("/given")
