"""`readerd.connect`: the hub of a running daemon."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing
from time import monotonic

from readerd.api.hub import Hub
from readerd.client.backend import RemoteBackend
from readerd.client.connections import Connections
from readerd.errors import DaemonError, UsageError
from readerd.rpc.paths import client_socket

__all__ = ["connect"]

_RETRY = 0.1


@asynccontextmanager
async def connect(
    socket: str | os.PathLike[str] | None = None, *, wait: float = 0
) -> AsyncIterator[Hub]:
    """Uses the daemon at `socket`. Raises DaemonError if it cannot connect within `wait` seconds.

    The default socket is READERD_SOCKET, then this user's own daemon, then the system's. With
    `wait=math.inf` it waits for as long as it takes. The hub outlives a restart of the daemon:
    subscriptions resume, and the next request reconnects.
    """
    if not isinstance(wait, int | float) or isinstance(wait, bool) or not wait >= 0:
        raise UsageError("wait: should be a number of seconds, 0 or more")
    with closing(await _connect(socket, wait)) as connections:
        yield Hub(RemoteBackend(connections))


async def _connect(socket: str | os.PathLike[str] | None, wait: float) -> Connections:
    deadline, last_cause = monotonic() + wait, ""
    while True:
        # Choose the path each time: the default depends on which socket exists.
        connections = Connections(client_socket(socket))
        try:
            await connections.shared()
        except DaemonError as error:
            if (remaining := deadline - monotonic()) <= 0:
                raise
            if str(error) != last_cause:
                last_cause = str(error)
                logging.getLogger("readerd").warning("readerd: waiting for the daemon: %s", error)
            await asyncio.sleep(min(remaining, _RETRY))
        else:
            return connections
