import grp
import os
import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from readerd.errors import ConfigError, DaemonError
from readerd.service.socket.listener import Listener


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s"


def leave_stale(path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))


def reaches(path):
    with socket.socket(socket.AF_UNIX) as client:
        return client.connect_ex(str(path)) == 0


def test_mode_group_and_removal(tmp_path):
    mine = (
        grp.getgrall() if os.geteuid() == 0 else map(grp.getgrgid, [os.getgid(), *os.getgroups()])
    )
    group = max(mine, key=lambda group: group.gr_gid != os.getgid())
    path = tmp_path / "new/s"
    with closing(Listener(path, group.gr_name)):
        assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_gid) == (0o660, group.gr_gid)
    assert not path.exists()


def test_a_stale_socket_is_replaced_and_a_live_one_never(path):
    leave_stale(path)
    with closing(Listener(path, None)):
        with pytest.raises(DaemonError, match="another daemon already listens"):
            Listener(path, None)
        assert reaches(path)


def test_of_daemons_that_start_at_once_one_listens(path):
    leave_stale(path)
    with ThreadPoolExecutor(4) as pool:
        attempts = [pool.submit(Listener, path, None) for _ in range(4)]
    (winner,) = [attempt.result() for attempt in attempts if not attempt.exception()]
    with closing(winner):
        assert reaches(path)


def test_the_socket_of_a_successor_is_not_removed(path):
    first = Listener(path, None)
    path.rename(path.with_name("moved"))
    with closing(Listener(path, None)):
        first.close()
        assert reaches(path)


def test_another_file_is_left_alone(path):
    path.write_text("precious")
    with pytest.raises(ConfigError, match="is not a socket"):
        Listener(path, None)
    with pytest.raises(DaemonError, match="cannot listen on"):
        Listener(path / "s", None)
    assert path.read_text() == "precious"


def test_a_long_path_or_an_unknown_group_is_named(path):
    with pytest.raises(ConfigError, match="107 bytes"):
        Listener(path / ("x" * 108), None)
    with pytest.raises(ConfigError, match="no group 'no-such-group'"):
        Listener(path, "no-such-group")
    assert not path.exists()
