"""uvicorn's HTTP/1.1 protocol, with the bounds that it lacks."""

import asyncio
import json
import logging
import socket
from http import HTTPStatus

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

from readerd.log import get_logger

MAX_CONNECTIONS = 128
STALL_TIMEOUT = 20.0


class _Faults(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        if not isinstance(error, asyncio.CancelledError):
            get_logger().error("an HTTP request failed", cause=record.getMessage(), exc_info=error)


# uvicorn warns of each bad request, which would let any client fill the log.
_LOGGER = logging.Logger("uvicorn", logging.ERROR)
_LOGGER.addHandler(_Faults())


class Connection(H11Protocol):
    """Dropped once the server has waited too long for it, to send a request or to read."""

    _stall: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self.logger, self.access_log = _LOGGER, False
        super().connection_made(transport)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            # Frees the stream of a client that vanished without a word.
            transport.get_extra_info("socket").setsockopt(
                socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(2000 * STALL_TIMEOUT)
            )
        self._watch()
        if len(self.connections) > MAX_CONNECTIONS:
            self._make_room()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._stall:
            self._stall.cancel()

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        self._watch()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._watch()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._watch()

    def resume_writing(self) -> None:
        super().resume_writing()
        self._watch()

    def send_400_response(self, msg: str) -> None:
        if self.conn.our_state is h11.IDLE:
            self._refuse(HTTPStatus.BAD_REQUEST, "this is not valid HTTP, or its head is too long")
        else:
            # A broken body, after the answer to its request was begun.
            self.cycle.disconnected = True
            self.transport.abort()

    def _watch(self) -> None:
        answering = self.cycle is not None and not self.cycle.response_complete
        if answering and not self.flow.write_paused:
            if self._stall:
                self._stall.cancel()
            self._stall = None
        elif self._stall is None and self in self.connections:
            self._stall = self.loop.call_later(STALL_TIMEOUT, self.transport.abort)

    def _make_room(self) -> None:
        """Whoever has stalled longest gives way, so that idle clients lock nobody out."""
        stalled = {
            other: other._stall.when()
            for other in self.connections
            if isinstance(other, Connection) and other._stall
        }
        loser = min(stalled, key=stalled.__getitem__)
        self.connections.discard(loser)
        if loser is self:
            self._refuse(HTTPStatus.SERVICE_UNAVAILABLE, f"{MAX_CONNECTIONS} connections are open")
        else:
            loser.transport.abort()

    def _refuse(self, status: HTTPStatus, cause: str) -> None:
        body = json.dumps({"error": cause})
        self.transport.write(
            f"HTTP/1.1 {status.value} {status.phrase}\r\ncontent-type: application/json\r\n"
            f"content-length: {len(body)}\r\nconnection: close\r\n\r\n{body}".encode()
        )
        self.transport.close()
