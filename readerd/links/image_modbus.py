"""A process image in Modbus/TCP registers. Only `open_image` imports this, since it needs an extra.

pymodbus makes and parses the frames. Its client is left out: it reconnects by itself, sets no
keepalive, and tells the cause of a failure only to its log.
"""

import asyncio
import logging
import struct
from typing import Self

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
)

from readerd.errors import OfflineError, ReaderTimeoutError
from readerd.links.image import Area, ImageLink
from readerd.links.tcp_line import TcpLine

TIMEOUT = 2.0
_TIMEOUTS_IN_A_ROW = 3
_HEADER = struct.Struct(">HHH")  # transaction, protocol, length of the rest
_LENGTHS = range(3, 255)
_EXCEPTIONS = {
    1: "it does not support the function",
    2: "it has no such registers",
    3: "it refuses the value",
    4: "it failed",
    6: "it is busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}

# pymodbus logs each frame at level debug. A program that has chosen its level keeps it.
if logging.getLogger("pymodbus").level == logging.NOTSET:
    logging.getLogger("pymodbus").setLevel(logging.WARNING)


class ModbusLink(ImageLink):
    _line: TcpLine

    def __init__(self, url: str) -> None:
        super().__init__()
        self._url = url
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._buffer = b""
        self._transaction = 0
        self._timeouts = 0
        self._reply: asyncio.Future[ModbusPDU | None] | None = None

    @classmethod
    async def open(cls, url: str) -> Self:
        """`url` has its port number. Raises OfflineError, with the cause."""
        link = cls(url)
        link._line = await TcpLine.open(url, 0, link)
        return link

    async def close(self) -> None:
        self.line_lost("the port was closed")
        await self._line.close()

    def line_lost(self, cause: str) -> None:
        self.mark_lost(cause)
        self._answer(None)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= _HEADER.size and not self.lost.done():
            transaction, protocol, length = _HEADER.unpack_from(self._buffer)
            try:
                if protocol or length not in _LENGTHS:
                    raise ValueError
                end = _HEADER.size + length
                if len(self._buffer) < end:
                    return
                frame, self._buffer = self._buffer[:end], self._buffer[end:]
                if transaction == self._transaction:  # or else it is late
                    self._answer(self._framer.handleFrame(frame, 0, 0)[1])
            except (ValueError, ModbusException):
                self.line_lost(f"{self._url}: what it sends is not Modbus/TCP")
        if self.lost.done():
            self._buffer = b""

    async def _read(self, area: Area) -> bytes:
        kind = ReadInputRegistersRequest if area.table == "input" else ReadHoldingRegistersRequest
        count = area.size // 2
        reply = await self._request(area, kind(area.unit, address=area.start // 2, count=count))
        if len(reply.registers) != count:
            raise self.lose(f"{self._url}: it gave {len(reply.registers)} registers for {count}")
        return struct.pack(f">{count}H", *reply.registers)

    async def _write(self, area: Area, data: bytes) -> bytes:
        registers = struct.unpack(f">{area.size // 2}H", data)
        await self._request(
            area,
            WriteMultipleRegistersRequest(area.unit, address=area.start // 2, registers=registers),
        )
        return data

    async def _request(self, area: Area, request: ModbusPDU) -> ModbusPDU:
        if self.lost.done():
            raise OfflineError(self.lost.result())
        loop = asyncio.get_running_loop()
        self._transaction = self._transaction % 0xFFFF + 1
        request.transaction_id = self._transaction
        self._reply = loop.create_future()
        deadline = loop.call_later(TIMEOUT, self._answer, None)
        self._line.write(self._framer.buildFrame(request))
        reply = await self._reply
        deadline.cancel()
        if reply is None:
            raise self._why_no_reply(area)
        self._timeouts = 0
        if reply.function_code & 0x7F != request.function_code:
            raise self.lose(f"{self._url}: it answers another function than the one asked for")
        if reply.isError():
            last = request.address + request.count - 1
            cause = _EXCEPTIONS.get(reply.exception_code, "it refuses")
            raise OfflineError(
                f"{self._url}, unit {area.unit}, {area.table} registers {request.address} to "
                f"{last}: {cause} (Modbus exception {reply.exception_code})"
            )
        return reply

    def _why_no_reply(self, area: Area) -> Exception:
        cause = f"{self._url}: unit {area.unit} does not answer"
        self._timeouts += 1
        # One silent unit must not cost its neighbours their connection.
        if self.lost.done() or self._timeouts >= _TIMEOUTS_IN_A_ROW:
            return self.lose(cause)
        return ReaderTimeoutError(cause)

    def _answer(self, reply: ModbusPDU | None) -> None:
        if self._reply and not self._reply.done():
            self._reply.set_result(reply)
