"""Sending to one client."""

import asyncio
from contextlib import suppress
from typing import Any

from readerd.errors import ReaderdError
from readerd.log import get_logger
from readerd.rpc.faults import INTERNAL_ERROR, ProtocolError, error_object
from readerd.rpc.framing import encode


class Peer:
    """The sending side of a client's connection, with flow control."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer

    @property
    def is_behind(self) -> bool:
        """Whether the write buffer is above its high-water mark."""
        transport = self._writer.transport
        return transport.get_write_buffer_size() > transport.get_write_buffer_limits()[1]

    def send(self, message: bytes) -> None:
        """Sends one line, unless the connection is closing."""
        if not self._writer.is_closing():
            self._writer.write(message + b"\n")

    def notify(self, method: str, **params: Any) -> None:
        """Sends a JSON-RPC notification."""
        self.send(encode(method=method, params=params))

    async def wait_writable(self) -> None:
        """Waits until the client has read enough.

        Call it before producing more, to bound memory.
        """
        with suppress(OSError):
            while self.is_behind:
                await self._writer.drain()


def error_for_client(error: BaseException) -> dict[str, Any]:
    """Returns the error object for any exception. An unexpected one's text goes only to the log."""
    if not isinstance(error, ReaderdError | ProtocolError):
        get_logger().error("internal error while serving a client", exc_info=error)
        message = f"internal error ({type(error).__name__}); see the daemon's log"
        error = ProtocolError(INTERNAL_ERROR, message)
    return error_object(error)
