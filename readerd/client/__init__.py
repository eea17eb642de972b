"""`readerd.connect`: the hub of a running daemon."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from readerd.api.hub import Hub
from readerd.client.backend import RemoteBackend
from readerd.client.connections import Connections
from readerd.rpc.paths import client_socket

__all__ = ["connect"]


@asynccontextmanager
async def connect(socket: str | os.PathLike[str] | None = None) -> AsyncIterator[Hub]:
    """Uses the daemon at `socket`. Raises DaemonError if there is none.

    The default is READERD_SOCKET, then this user's own daemon, then the system's. The hub outlives
    a restart of the daemon: subscriptions resume, and the next request connects anew.
    """
    connections = Connections(client_socket(socket))
    try:
        await connections.shared()
        yield Hub(RemoteBackend(connections))
    finally:
        connections.close()
