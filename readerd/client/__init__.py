"""`readerd.connect`: the hub of a running daemon."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from readerd.api.hub import Hub
from readerd.client.backend import Remote
from readerd.client.dialer import Dialer
from readerd.rpc.paths import client_socket

__all__ = ["connect"]


@asynccontextmanager
async def connect(socket: str | os.PathLike[str] | None = None) -> AsyncIterator[Hub]:
    """Uses the daemon at `socket`. Raises DaemonError if there is none.

    The default is READERD_SOCKET, then this user's own daemon, then the system's. The hub outlives
    a restart of the daemon: subscriptions resume, and the next request connects anew.
    """
    dialer = Dialer(client_socket(socket))
    try:
        await dialer.shared()
        yield Hub(Remote(dialer))
    finally:
        dialer.close()
