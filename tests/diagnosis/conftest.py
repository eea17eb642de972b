import grp
import os
from pathlib import Path

import pytest

from tests.support.machine import StandIn


@pytest.fixture
def machine(tmp_path, monkeypatch):
    return StandIn(tmp_path, monkeypatch)


@pytest.fixture
def pty():
    """A port with nothing on it."""
    master, slave = os.openpty()
    yield os.ttyname(slave)
    os.close(master)
    os.close(slave)


@pytest.fixture
def as_stranger(monkeypatch):
    """Makes a path look as /dev/ttyUSB0 does to a user outside its group. Root has no other way."""

    def close(path, *, mode=0o660, members=(), groups=()):
        closed, real_access, real_stat = Path(path).resolve(), os.access, Path.stat

        def stat(self, **options):
            status = real_stat(self, **options)
            if self != closed:
                return status
            return os.stat_result((status.st_mode & ~0o777 | mode, *status[1:5], 4020, *status[6:]))

        def access(other, how):
            return Path(other).resolve() != closed and real_access(other, how)

        group = grp.struct_group(("uucp", "x", 4020, list(members)))
        monkeypatch.setattr(Path, "stat", stat)
        monkeypatch.setattr(os, "access", access)
        monkeypatch.setattr(os, "getgroups", lambda: list(groups))
        monkeypatch.setattr(grp, "getgrgid", {4020: group}.__getitem__)
        return group.gr_name

    return close
