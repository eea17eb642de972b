"""The socket file: creating it, setting its group, and removing it."""

import fcntl
import grp
import os
import socket
import stat
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from readerd.errors import ConfigError, DaemonError
from readerd.rpc.paths import MAX_SOCKET_PATH

_BACKLOG = 512


class Listener:
    """A listening socket and its file.

    The constructor blocks. It raises ConfigError, or DaemonError if the path cannot be used.
    """

    def __init__(self, path: Path, group: str | None) -> None:
        if len(os.fsencode(path)) > MAX_SOCKET_PATH:
            raise ConfigError(f"socket: {path} is longer than the limit of {MAX_SOCKET_PATH} bytes")
        group_id = None if group is None else _group_id(group)
        self._path, self._group = path, group
        self.socket = socket.socket(socket.AF_UNIX)
        with ExitStack() as undo:
            undo.callback(self.socket.close)
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with _locked(path.parent):
                    _remove_stale(path)
                    self.socket.bind(str(path))
                    self._file = path.lstat()
                    undo.callback(self.close)
                    # Nobody can connect before `listen`, so the initial mode does not matter.
                    path.chmod(0o660)
                    if group_id is not None:
                        _share(path, group_id, group)
                    self.socket.listen(_BACKLOG)
            except OSError as error:
                raise DaemonError(
                    f"cannot listen on {path}: {error.strerror}; "
                    "set 'socket' to a path in a folder that this user may write to"
                ) from None
            undo.pop_all()

    def close(self) -> None:
        """Closes the socket, and removes the file unless it has been replaced."""
        with suppress(OSError):
            if _is_same_file(self._path, self._file):
                self._path.unlink()
        self.socket.close()

    def restored(self) -> "Listener":
        """Returns this listener, or a new one if the file is gone. Blocks, and may raise."""
        return self if _is_same_file(self._path, self._file) else Listener(self._path, self._group)


class InheritedListener:
    """The socket of a socket unit. Its file belongs to systemd, and is never touched."""

    def __init__(self, inherited: socket.socket) -> None:
        self.socket = inherited
        self._path = Path(inherited.getsockname())
        self._file: os.stat_result | None = None
        with suppress(OSError):  # a sandbox may hide the path
            self._file = self._path.lstat()

    def close(self) -> None:
        """Closes the daemon's copy of the socket."""
        self.socket.close()

    def restored(self) -> "InheritedListener":
        """Returns this listener. Raises DaemonError if the file is gone."""
        if self._file and not _is_same_file(self._path, self._file):
            raise DaemonError(
                f"{self._path} was deleted or replaced; "
                "run 'systemctl stop readerd && systemctl restart readerd.socket readerd'"
            )
        return self


def _is_same_file(path: Path, file: os.stat_result) -> bool:
    try:
        return os.path.samestat(file, path.lstat())
    except OSError:
        return False


def _group_id(group: str) -> int:
    if group.isdecimal() and int(group) < 2**32 - 1:
        return int(group)
    try:
        return grp.getgrnam(group).gr_gid
    except (KeyError, ValueError):
        raise ConfigError(f"socket_group: there is no group {group!r}") from None


def _share(path: Path, group_id: int, group: str | None) -> None:
    try:
        os.chown(path, -1, group_id)
    except PermissionError:
        raise ConfigError(f"socket_group: the daemon's user is not a member of {group!r}") from None


def _remove_stale(path: Path) -> None:
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return
    if not stat.S_ISSOCK(mode):
        raise ConfigError(f"socket: {path} exists and is not a socket; it was left alone")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            path.unlink()
            return
        except BlockingIOError:
            pass  # alive, with a full backlog
    raise DaemonError(
        f"another daemon already listens on {path}; stop it, or give this one its own 'socket'"
    )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Locks the folder, so that a daemon does not mistake another's new socket for a stale one."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Go on without the lock after 0.5 s: only another program would hold it that long.
        for _ in range(50):
            with suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(0.01)
        yield
    finally:
        os.close(descriptor)
