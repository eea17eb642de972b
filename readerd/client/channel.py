"""One connection to the daemon, as messages."""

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
SILENCE = 30.0
"""Seconds after which a daemon that owes an answer, and says nothing at all, counts as gone."""
_READ_AHEAD = 1 << 16


@contextmanager
def understood() -> Iterator[None]:
    """For taking apart what the daemon sent."""
    try:
        yield
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DaemonError(
            "the answer on the socket makes no sense; is that readerd's socket?", outcome="unknown"
        ) from None


class Channel:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._line = bytearray()

    @classmethod
    async def open(cls, path: Path) -> Self:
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
        return has_hung_up(self._writer)

    def send(self, method: str, params: dict[str, Any], id: int | None = None) -> None:
        """Without an `id`, no answer comes."""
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
        """None at the end. Cancelling it loses nothing."""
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
        with understood():
            message: dict[str, Any] = json.loads(line)
            if "error" in message.keys() and message["id"] is None:  # noqa: SIM118 - only a dict
                raise error_from(message["error"])
        return message

    def close(self) -> None:
        self._writer.transport.abort()


def _group_of(path: Path) -> str:
    for place in (path, path.parent):
        try:
            if (group := place.group()) != "root":
                return group
        except (OSError, KeyError):
            continue
    return "readerd"
