"""A relay that is a Modbus/TCP coil: function 5, whose reply repeats the request."""

import asyncio
import socket
import struct

from readerd.config.switches import ModbusRelaySettings
from readerd.errors import LinkError
from readerd.links.address import host_and_port
from readerd.links.modbus_exceptions import describe_exception
from readerd.links.tcp_line import connect, describe, discard_unsent_on_close

# Transaction, protocol, length of the rest, unit, function, coil, value.
_REQUEST = struct.Struct(">HHHBBHH")
_WRITE_COIL, _ON, _OFF = 5, 0xFF00, 0x0000
_FUNCTION_AT, _EXCEPTION_SIZE, _EXCEPTION_FLAG = 7, 9, 0x80


class ModbusRelay:
    """Sends each request on a new connection, so that none waits in a dead one.

    The coils of one unit share `lock`, since many devices accept only one connection.
    """

    def __init__(self, settings: ModbusRelaySettings, lock: asyncio.Lock) -> None:
        self.address = f"{settings.port}, unit {settings.unit}, coil {settings.coil}"
        self._settings = settings
        self._lock = lock

    async def set(self, on: bool) -> None:
        unit, coil = self._settings.unit, self._settings.coil
        request = _REQUEST.pack(1, 0, 6, unit, _WRITE_COIL, coil, _ON if on else _OFF)
        try:
            async with self._lock:
                with await connect(*host_and_port(self._settings.port)) as connection:
                    reply = await _exchange(connection, request)
        except OSError as error:
            raise LinkError(describe(error)) from None
        if _is_exception(reply):
            raise LinkError(describe_exception(reply[_FUNCTION_AT + 1], "coil"))
        if reply != request:
            raise LinkError("its reply is not the Modbus/TCP confirmation of this request")


async def _exchange(connection: socket.socket, request: bytes) -> bytes:
    loop, reply = asyncio.get_running_loop(), b""
    try:
        await loop.sock_sendall(connection, request)
        while len(reply) < len(request) and not _is_exception(reply):
            if not (data := await loop.sock_recv(connection, len(request) - len(reply))):
                raise LinkError("it closed the connection without a reply")
            reply += data
    except asyncio.CancelledError:
        # Discard unsent data on close. The kernel would deliver it when the network is back.
        discard_unsent_on_close(connection)
        raise
    return reply


def _is_exception(reply: bytes) -> bool:
    return len(reply) >= _EXCEPTION_SIZE and reply[_FUNCTION_AT] == _WRITE_COIL | _EXCEPTION_FLAG
