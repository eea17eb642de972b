import errno
import os
from pathlib import Path

import pytest

from readerd import UsageError
from readerd.cli.private_file import check_writable, write_private


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_came_meanwhile_is_not_replaced(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", failing(errno.EPERM))
    file = tmp_path / "dump"
    write_private(file, b"first", overwrite=False)
    with pytest.raises(UsageError, match="exists"):
        write_private(file, b"second", overwrite=False)
    assert (file.read_bytes(), file.stat().st_mode & 0o777) == (b"first", 0o600)
    assert list(tmp_path.iterdir()) == [file]


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    file = tmp_path / "dump"
    file.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(OSError, match=r"No space left on device: .*/dump'"):
        write_private(file, b"new", overwrite=True)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], b"old")


def test_only_a_regular_file_is_ever_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(UsageError, match="not a regular file"):
        check_writable(tmp_path / "pipe", overwrite=True)
    (tmp_path / "link").symlink_to("nowhere")
    with pytest.raises(UsageError, match="exists"):
        check_writable(tmp_path / "link", overwrite=False)
