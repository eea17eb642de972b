"""One connection to the daemon."""

import asyncio
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from readerd.errors import DaemonError, UsageError
from readerd.rpc.faults import error_from
from readerd.rpc.framing import MAX_LINE, encode, has_hung_up

MAX_ANSWER = 64 << 20
SILENCE_TIMEOUT = 30.0
"""Seconds of silence, while a request is pending, after which the daemon counts as gone."""
_READ_AHEAD = 1 << 16


@contextmanager
def parsing_reply() -> Iterator[None]:
    """Turns any error from parsing the daemon's message into a DaemonError."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DaemonError(
            "the reply on the socket is not valid; is that readerd's socket?", outcome="unknown"
        ) from None


class Channel:
    """Sends and receives JSON-RPC messages on a Unix socket."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._line = bytearray()

    @classmethod
    async def open(cls, path: Path) -> Self:
        """Connects. Raises DaemonError, which says what to do."""
        try:
            return cls(*await asyncio.open_unix_connection(path, limit=_READ_AHEAD))
        except (FileNotFoundError, ConnectionRefusedError, NotADirectoryError):
            raise DaemonError(
                f"no daemon listens on {path}; start one with 'systemctl start readerd' or "
                "'readerd run -c FILE', or name its socket with --socket or READERD_SOCKET"
            ) from None
        except PermissionError:
            group = _group_of(path)
            raise DaemonError(
                f"no permission to use {path}; join its group with "
                f"'sudo usermod -aG {group} $USER', and log in again"
            ) from None
        except (OSError, ValueError) as error:
            raise DaemonError(f"cannot connect to {path}: {error}") from None

    @property
    def is_lost(self) -> bool:
        """Whether either side has closed the connection."""
        return has_hung_up(self._writer)

    def send(self, method: str, params: dict[str, Any], id: int | None = None) -> None:
        """Sends a request, or without `id` a notification. Raises UsageError if it is invalid."""
        try:
            line = encode(method=method, params=params, **({} if id is None else {"id": id}))
        except (TypeError, ValueError, RecursionError) as error:
            raise UsageError(f"a parameter cannot be sent: {error}") from None
        if len(line) > MAX_LINE:
            message = f"the request has {len(line)} bytes, and the socket takes {MAX_LINE}"
            raise UsageError(message, outcome="not_written")
        if not self._writer.is_closing():
            self._writer.write(line + b"\n")

    async def receive(self) -> dict[str, Any] | None:
        """Returns the next message, or None at the end. Raises DaemonError. Safe to cancel."""
        while not self._line.endswith(b"\n"):
            try:
                self._line += await self._reader.readuntil()
            except asyncio.LimitOverrunError as overrun:
                self._line += await self._reader.readexactly(overrun.consumed)
            except (OSError, asyncio.IncompleteReadError):
                return None
            if len(self._line) > MAX_ANSWER:
                raise DaemonError(f"an answer has over {MAX_ANSWER >> 20} MiB", outcome="unknown")
        line, self._line = self._line, bytearray()
        with parsing_reply():
            message: dict[str, Any] = json.loads(line)
            if "error" in message.keys() and message["id"] is None:  # noqa: SIM118 - only a dict
                raise error_from(message["error"])
        return message

    def close(self) -> None:
        """Closes at once, and discards unsent data."""
        self._writer.transport.abort()


def _group_of(path: Path) -> str:
    for place in (path, path.parent):
        try:
            if (group := place.group()) != "root":
                return group
        except (OSError, KeyError):
            continue
    return "readerd"
