"""The way back to one client."""

import asyncio
from contextlib import suppress
from typing import Any

from readerd.errors import ReaderdError
from readerd.log import get_logger
from readerd.rpc.faults import INTERNAL_ERROR, ProtocolError, error_object
from readerd.rpc.framing import encode


class Peer:
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self._writer = writer

    @property
    def is_behind(self) -> bool:
        transport = self._writer.transport
        return transport.get_write_buffer_size() > transport.get_write_buffer_limits()[1]

    def send(self, message: bytes) -> None:
        if not self._writer.is_closing():
            self._writer.write(message + b"\n")

    def notify(self, method: str, **params: Any) -> None:
        self.send(encode(method=method, params=params))

    async def room(self) -> None:
        """Waits while the client does not read, so that what it has not taken is never made."""
        with suppress(OSError):
            while self.is_behind:
                await self._writer.drain()


def explain(error: BaseException) -> dict[str, Any]:
    """The error object for any exception. Only the log gets the text of an unexpected one."""
    if not isinstance(error, ReaderdError | ProtocolError):
        get_logger().error("a fault while serving a client", exc_info=error)
        message = f"a fault in the daemon ({type(error).__name__}); its log has more"
        error = ProtocolError(INTERNAL_ERROR, message)
    return error_object(error)
