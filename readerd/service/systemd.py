"""The daemon's side of sd_notify(3), sd_watchdog_enabled(3) and sd_listen_fds(3)."""

import asyncio
import os
import socket
import time
from collections.abc import Callable

from readerd.errors import ConfigError
from readerd.log import get_logger

_FIRST_DESCRIPTOR = 3
_STATUS_EVERY = 1.0


def inherited_socket() -> socket.socket | None:
    """Returns the socket that systemd passed in, if any. Raises ConfigError if it is unsuitable."""
    owner, count, _ = (os.environ.pop(f"LISTEN_{name}", "") for name in ("PID", "FDS", "FDNAMES"))
    if owner != str(os.getpid()) or count in ("", "0"):
        return None
    unsuitable = ConfigError(
        "the socket unit must have one ListenStream= with a path, and Accept=no"
    )
    if count != "1":
        raise unsuitable
    try:
        inherited = socket.socket(fileno=_FIRST_DESCRIPTOR)
    except OSError:
        raise unsuitable from None
    # A TCP port or an abstract name would give the cards to anyone: neither has file permissions.
    if (
        (inherited.family, inherited.type) != (socket.AF_UNIX, socket.SOCK_STREAM)
        or not inherited.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
        or not isinstance(inherited.getsockname(), str)
    ):
        inherited.close()
        raise unsuitable
    inherited.set_inheritable(False)
    return inherited


class Notifier:
    """Reports the daemon's state to systemd. It does nothing outside a unit of Type=notify."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._watchdog = _watchdog_seconds()
        self._state: tuple[str, ...] = ()
        """A state change that could not be sent yet."""
        self._status = ""
        self._warned = False

    def ready(self, status: str) -> None:
        """Reports that the start or a reload has finished."""
        self._status = status
        self._change("READY=1", f"STATUS={status}")

    def reloading(self) -> None:
        """Reports that a reload has begun."""
        self._change("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """Reports that the daemon is shutting down."""
        self._change("STOPPING=1", "STATUS=stopping")

    async def send_updates(self, status: Callable[[], str]) -> None:
        """Sends status changes and watchdog pings. A hung event loop trips the watchdog."""
        while self._address:
            if self._state:
                self._change(*self._state)
            if (now := status()) != self._status and self._send(f"STATUS={now}"):
                self._status = now
            if self._watchdog:
                self._send("WATCHDOG=1")
            await asyncio.sleep(min(_STATUS_EVERY, self._watchdog / 3 or _STATUS_EVERY))

    def _change(self, *assignments: str) -> None:
        self._state = () if self._send(*assignments) else assignments

    def _send(self, *assignments: str) -> bool:
        if not self._address:
            return True
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto("\n".join(assignments).encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            if not self._warned:
                self._warned = True
                get_logger().warning("cannot notify systemd", cause=str(error))
            return False
        return True


def _watchdog_seconds() -> float:
    microseconds, owner = (os.environ.pop(f"WATCHDOG_{name}", "") for name in ("USEC", "PID"))
    is_ours = owner in ("", str(os.getpid()))
    return int(microseconds) / 1e6 if is_ours and microseconds.isdecimal() else 0
