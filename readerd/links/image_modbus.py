"""A process image in Modbus/TCP registers. It needs an extra, so only `open_image` imports it.

pymodbus builds and parses the frames. Its client is not used, because it reconnects by itself,
sets no keepalive, and reports the cause of a failure only in its log.
"""

import asyncio
import logging
import struct
from time import monotonic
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
from readerd.links.modbus_exceptions import describe_exception
from readerd.links.tcp_line import TcpLine

TIMEOUT = 2.0
_TIMEOUTS_IN_A_ROW = 3
_SHORTEST_HOLD = 0.03
_LAST_READ = 0.005
_SEND_AGAIN = (5, 6)  # these exceptions mean "not now"; repeating a read or a write is harmless
_BUSY_PAUSE = 0.02
_HEADER = struct.Struct(">HHH")  # transaction, protocol, length of the rest
_LENGTHS = range(3, 255)

# pymodbus logs each frame at level debug. A program that has chosen its level keeps it.
if logging.getLogger("pymodbus").level == logging.NOTSET:
    logging.getLogger("pymodbus").setLevel(logging.WARNING)


class ModbusLink(ImageLink):
    """One TCP connection, shared by all units behind a PLC or gateway.

    Not every server takes several requests at once, so they normally go out one by one. Once a
    reply is overdue, the other units go ahead, so that a silent unit does not blind them.
    """

    _line: TcpLine

    def __init__(self, url: str) -> None:
        super().__init__()
        self._url = url
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._buffer = b""
        self._transaction = 0
        self._timeouts = 0
        self._answered_at = monotonic()
        self._sending = asyncio.Lock()
        self._pending: dict[int, asyncio.Future[ModbusPDU | None]] = {}
        self._round_trips: dict[int, float] = {}

    @classmethod
    async def open(cls, url: str) -> Self:
        """Connects to `url`, which includes the port number. Raises OfflineError."""
        link = cls(url)
        link._line = await TcpLine.open(url, 0, link)
        return link

    async def close(self) -> None:
        self.line_lost("the port was closed")
        await self._line.close()

    def line_lost(self, cause: str) -> None:
        self.mark_lost(cause)
        for transaction in list(self._pending):
            self._pending.pop(transaction).set_result(None)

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
                if transaction in self._pending:  # otherwise it came after its timeout
                    reply = self._framer.handleFrame(frame, 0, 0)[1]
                    self._pending.pop(transaction).set_result(reply)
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
        give_up_at = monotonic() + TIMEOUT
        reply = await self._send(area.unit, request)
        while reply.exception_code in _SEND_AGAIN and monotonic() < give_up_at:
            await asyncio.sleep(_BUSY_PAUSE)
            reply = await self._send(area.unit, request)
        if reply.function_code & 0x7F != request.function_code:
            raise self.lose(f"{self._url}: it answers another function than the one asked for")
        if reply.isError():
            last = request.address + request.count - 1
            raise OfflineError(
                f"{self._url}, unit {area.unit}, {area.table} registers {request.address} to "
                f"{last}: {describe_exception(reply.exception_code, 'registers')}"
            )
        return reply

    async def _send(self, unit: int, request: ModbusPDU) -> ModbusPDU:
        """Sends the request once, and returns its reply, which may hold a Modbus exception code."""
        pending: asyncio.Future[ModbusPDU | None] = asyncio.get_running_loop().create_future()
        async with self._sending:
            if self.lost.done():
                raise OfflineError(self.lost.result())
            request.transaction_id = self._transaction = self._transaction % 0xFFFF + 1
            self._pending[self._transaction] = pending
            self._line.write(self._framer.buildFrame(request))
            sent_at = monotonic()
            await asyncio.wait([pending], timeout=self._hold_time(unit))
        # Wait once more after the deadline: if this process was stalled, the reply may be unread.
        for timeout in (sent_at + TIMEOUT - monotonic(), _LAST_READ):
            if not pending.done():
                await asyncio.wait([pending], timeout=max(0, timeout))
        self._pending.pop(request.transaction_id, None)
        reply = pending.result() if pending.done() else None
        if reply is None:
            raise self._timeout_error(unit)
        self._timeouts, self._answered_at = 0, monotonic()
        self._round_trips[unit] = self._answered_at - sent_at
        return reply

    def _hold_time(self, unit: int) -> float:
        """Returns how long other units wait for this one's reply: longer behind a slow gateway."""
        others = (seconds for other, seconds in self._round_trips.items() if other != unit)
        return min(TIMEOUT, max(_SHORTEST_HOLD, 2 * min(others, default=0)))

    def _timeout_error(self, unit: int) -> Exception:
        cause = f"{self._url}: unit {unit} does not answer"
        self._timeouts += 1
        # Reconnect only if no unit answers. Silent units must not disconnect their neighbours.
        silence = monotonic() - self._answered_at
        if self.lost.done() or min(self._timeouts, silence / TIMEOUT) >= _TIMEOUTS_IN_A_ROW:
            return self.lose(cause)
        return ReaderTimeoutError(cause)
