"""The default paths of the socket and the journal."""

import os
from pathlib import Path

MAX_SOCKET_PATH = 107
SYSTEM_SOCKET = Path("/run/readerd/readerd.sock")


def daemon_socket() -> Path:
    """Returns where the daemon listens if the configuration does not say."""
    folder = _folder("RUNTIME_DIRECTORY")
    return folder / SYSTEM_SOCKET.name if folder else _user_socket()


def daemon_journal() -> Path:
    """Returns where the daemon keeps its journal if the configuration does not say."""
    return (_folder("STATE_DIRECTORY") or _user_state()) / "events.db"


def client_socket(given: str | os.PathLike[str] | None = None) -> Path:
    """Returns `given`, READERD_SOCKET, this user's socket if it exists, or the system's."""
    if named := given or os.environ.get("READERD_SOCKET"):
        return Path(named).absolute()
    # Unlike Path.exists, this does not raise for the folder of another user, as under `su`.
    return _user_socket() if os.access(_user_socket(), os.F_OK) else SYSTEM_SOCKET


def _user_socket() -> Path:
    # Containers and cron jobs have no runtime folder.
    runtime = _folder("XDG_RUNTIME_DIR")
    return (runtime / "readerd" if runtime else _user_state()) / SYSTEM_SOCKET.name


def _user_state() -> Path:
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 - Path.home raises without a passwd entry
    return (_folder("XDG_STATE_HOME") or home / ".local/state") / "readerd"


def _folder(variable: str) -> Path | None:
    value = os.environ.get(variable, "")
    if not variable.startswith("XDG_"):
        value = value.partition(":")[0]  # systemd may name several
    return Path(value) if value.startswith("/") else None
