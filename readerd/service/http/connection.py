"""Limits on HTTP connections that aiohttp lacks: their number, timeouts and the size of a head."""

import asyncio
import json
import logging
import socket
from contextvars import ContextVar
from http import HTTPStatus
from typing import Any, cast

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from readerd.log import get_logger

MAX_CONNECTIONS = 128
MAX_HEAD = 16384
STALL_TIMEOUT = 20.0
IDLE_TIMEOUT = 5.0

_INVALID = "this is not valid HTTP, or its head is too long"
# aiohttp starts a connection's tasks in `connection_made`, so they inherit this.
_current: ContextVar["Connection"] = ContextVar("connection")


class Connection(asyncio.Protocol):
    """Passes one TCP connection on to aiohttp's protocol, and closes it if the client stalls.

    A client stalls while the server waits for it, to send a request or to read a response.
    """

    def __init__(self, server: web.Server, connections: dict["Connection", None]) -> None:
        """`connections` holds all open ones, in the order in which they last stalled."""
        self._http: asyncio.Protocol = server()
        self._connections = connections
        self._loop = asyncio.get_running_loop()
        self._head_size = 0
        self.responding = False
        self._write_paused = False
        self._stall_timer: asyncio.TimerHandle | None = None
        self._idle_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # Frees the stream of a client that vanished without closing the connection.
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(2000 * STALL_TIMEOUT)
            )
        _current.set(self)
        self._http.connection_made(transport)
        self._connections[self] = None
        self._update_timers()
        if len(self._connections) > MAX_CONNECTIONS:
            self._evict_longest_stalled()

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.pop(self, None)
        self._update_timers()
        self._http.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        # A head ends with an empty line. Count the bytes since the last one.
        _, empty_line, rest = data.rpartition(b"\n\r\n")
        self._head_size = len(rest) + (0 if empty_line else self._head_size)
        if self._head_size > MAX_HEAD:
            self.refuse(HTTPStatus.BAD_REQUEST, _INVALID)
        else:
            self._update_timers()
            self._http.data_received(data)

    def pause_writing(self) -> None:
        self._write_paused = True
        self._update_timers()
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._write_paused = False
        self._update_timers()
        self._http.resume_writing()

    async def respond(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Runs `handler`. The time that it takes does not count against the client."""
        self.responding = True
        self._update_timers()
        try:
            return await handler(request)
        finally:
            self.responding = False
            self._update_timers()
            self._idle_timer = self._loop.call_later(IDLE_TIMEOUT, self.transport.close)

    def refuse(self, status: HTTPStatus, cause: str) -> None:
        """Closes the connection, after an error response unless another one is under way."""
        body = json.dumps({"error": cause})
        if not (self.responding or self.transport.is_closing()):
            self.transport.write(
                f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: application/json\r\n"
                f"content-length: {len(body)}\r\nconnection: close\r\n\r\n{body}".encode()
            )
        self.transport.close()

    def _update_timers(self) -> None:
        if self._idle_timer:
            self._idle_timer.cancel()
        if self in self._connections and (self._write_paused or not self.responding):
            if not self._stall_timer:
                self._stall_timer = self._loop.call_later(STALL_TIMEOUT, self.transport.abort)
                self._connections[self] = self._connections.pop(self)
        elif self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer = None

    def _evict_longest_stalled(self) -> None:
        """Closes one connection, so that idle clients cannot lock others out."""
        oldest = next(other for other in self._connections if other._stall_timer)
        del self._connections[oldest]
        if oldest is self:
            self.refuse(HTTPStatus.SERVICE_UNAVAILABLE, f"{MAX_CONNECTIONS} connections are open")
        else:
            oldest.transport.abort()


@web.middleware
async def track_requests(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Tells the request's connection when a response is under way. It must come first."""
    return await _current.get().respond(request, handler)


class _ServerLog(logging.Handler):
    """Logs aiohttp's errors, except those that a client causes and could fill the log with."""

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if isinstance(error, HttpProcessingError):
            # This is aiohttp's only notice of a malformed request. Answer first: its own
            # response is plain text, and repeats the client's bytes.
            _current.get().refuse(HTTPStatus.BAD_REQUEST, _INVALID)
        elif error and not isinstance(error, ConnectionError | web.RequestPayloadError):
            get_logger().error("an HTTP request failed", exc_info=error)


_logger = logging.Logger("aiohttp.server")
_logger.addHandler(_ServerLog())

RUNNER_OPTIONS: dict[str, Any] = {
    "logger": _logger,
    "access_log": None,
    "handler_cancellation": True,  # ends an event stream when its client disconnects
    "auto_decompress": False,
    "max_line_size": MAX_HEAD,
    "max_field_size": MAX_HEAD,
}
