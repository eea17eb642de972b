"""The socket server: accepts clients, up to a limit."""

import asyncio
import select
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import anyio

from readerd.api.status import OutputStatus
from readerd.core.engine import Engine
from readerd.errors import BusyError, ReaderdError
from readerd.log import get_logger
from readerd.rpc.faults import error_object
from readerd.rpc.framing import MAX_LINE, encode
from readerd.rpc.paths import daemon_socket
from readerd.service.socket.connection import Connection
from readerd.service.socket.listener import InheritedListener, Listener
from readerd.worker import Worker

MAX_CLIENTS = 256
DRAIN_TIMEOUT = 0.3
"""Seconds that clients get, at a stop, for their last answers and events."""
CHECK_FILE_EVERY = 2.0
_MAX_REFUSING = 32


@asynccontextmanager
async def serve(engine: Engine, inherited: socket.socket | None = None) -> AsyncIterator["Server"]:
    """Listens on the configured path, or on `inherited`, whose file belongs to systemd.

    Raises ConfigError or DaemonError, as `Listener` does.
    """
    if inherited:
        server = Server(engine, InheritedListener(inherited))
    else:
        path, group = engine.config.socket or daemon_socket(), engine.config.socket_group
        server = Server(engine, await anyio.to_thread.run_sync(Listener, path, group))
    try:
        yield server
    finally:
        with anyio.CancelScope(shield=True):
            await server.close()


class Server:
    """Accepts clients, and runs a `Connection` for each."""

    def __init__(self, engine: Engine, listener: Listener | InheritedListener) -> None:
        self._engine = engine
        self._clients: dict[asyncio.Task[None], Connection] = {}
        self._refusing: set[socket.socket] = set()
        self._last_warning = ""
        self._listener = listener
        self._status = OutputStatus(
            type="socket", name="socket", address=str(listener.socket.getsockname())
        )
        self._worker = Worker("socket-file")
        self._accepting = asyncio.create_task(self._accept())
        self._accepting.add_done_callback(lambda _: self._listener.close())

    def status(self) -> OutputStatus:
        """Returns the socket's health."""
        return self._status

    def stop_accepting(self) -> None:
        """Accepts no more clients. With a socket unit, they wait for the next daemon."""
        self._accepting.cancel()

    async def _accept(self) -> None:
        # Leave clients in the backlog until the readers have started. Otherwise they would be told
        # that no reader exists.
        await self._engine.readers_started.wait()
        # With a socket unit, a client in the backlog may have waited for any length of time.
        has_waited = isinstance(self._listener, InheritedListener)
        while True:
            listening = self._listener.socket
            has_waited = has_waited and bool(select.select([listening], [], [], 0)[0])
            listening.setblocking(False)
            if not await _readable(listening, CHECK_FILE_EVERY):
                await self._check_file()
                continue
            try:
                client, _ = listening.accept()
            except BlockingIOError:
                continue
            except OSError as error:
                self._warn(str(error))
                await asyncio.sleep(0.1)
                continue
            if len(self._clients) >= MAX_CLIENTS:
                self._refuse(client)
                continue
            self._last_warning = ""
            reader, writer = await asyncio.open_unix_connection(sock=client, limit=MAX_LINE)
            connection = Connection(self._engine, reader, writer, has_waited)
            task = asyncio.create_task(connection.run())
            self._clients[task] = connection
            task.add_done_callback(self._clients.pop)

    async def close(self) -> None:
        """Gives the clients `DRAIN_TIMEOUT` to read their last messages, and disconnects them."""
        self.stop_accepting()
        await asyncio.wait([self._accepting])
        self._worker.stop()
        for client in list(self._refusing):
            self._drop(client)
        for connection in self._clients.values():
            connection.stop_reading()
        if self._clients:
            _, late = await asyncio.wait(self._clients, timeout=DRAIN_TIMEOUT)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)

    async def _check_file(self) -> None:
        """Listens again if the socket's file was deleted. Connected clients are not affected."""
        old, reason = self._listener, None
        try:
            self._listener = await self._worker.run(old.restored)
        except (ReaderdError, OSError) as error:
            reason = str(error)
        if self._listener is not old:
            old.socket.close()
            get_logger().warning("the socket was deleted; created it again")
        elif reason and reason != self._status.reason:
            get_logger().error("new clients cannot reach the socket", cause=reason)
        health = {"state": "failing" if reason else "ok", "reason": reason}
        self._status = self._status.model_copy(update=health)

    def _refuse(self, client: socket.socket) -> None:
        error = BusyError(f"the daemon already has {MAX_CLIENTS} clients")
        self._warn(str(error))
        with suppress(OSError):
            client.send(encode(id=None, error=error_object(error)) + b"\n", socket.MSG_DONTWAIT)
            client.shutdown(socket.SHUT_WR)
        # Close later. Otherwise the client's write would fail before it reads the error.
        self._refusing.add(client)
        delay = 1 if len(self._refusing) <= _MAX_REFUSING else 0
        asyncio.get_running_loop().call_later(delay, self._drop, client)

    def _drop(self, client: socket.socket) -> None:
        self._refusing.discard(client)
        client.close()

    def _warn(self, cause: str) -> None:
        if cause != self._last_warning:
            self._last_warning = cause
            get_logger().warning("cannot accept a client", cause=cause)


async def _readable(listening: socket.socket, timeout: float) -> bool:
    # asyncio's own server is not used: since Python 3.13 it unlinks the file, even systemd's.
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listening, ready.set)
    try:
        with anyio.move_on_after(timeout):
            await ready.wait()
    finally:
        loop.remove_reader(listening)
    return ready.is_set()
