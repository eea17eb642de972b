"""A serial port that never blocks the event loop."""

import asyncio
import errno
import fcntl
import os
import termios
import threading
from contextlib import suppress
from typing import Any

import anyio
import serial
import serial.rs485
import serial_asyncio

from readerd.errors import OfflineError
from readerd.links.line import Line, Receiver
from readerd.worker import Worker, run_alone

OPEN_TIMEOUT = 5.0
CLOSE_PATIENCE = 1.0
_READ_SIZE = 448  # small enough for Python's own, quicker allocator
_PTY_MAJORS = range(136, 144)
_closer = Worker("close")


class _Port(serial.Serial):
    """What pyserial-asyncio calls on the loop is plain, non-blocking or does nothing.

    pyserial's own write retries for ever on a full buffer, and its flush and close wait for the
    hardware.
    """

    fd: int
    attached = False

    def __init__(self, **settings: Any) -> None:
        self._in_use = threading.Lock()
        super().__init__(**settings)

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fd, data)
        except BlockingIOError:
            return 0
        except OSError:
            # The hang-up also wakes the reading side, which reports it without a traceback.
            return len(data)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        if not self.attached:
            self.release()

    def _reconfigure_port(self, force_update: bool = False) -> None:
        if not self.attached or force_update:
            super()._reconfigure_port(force_update)  # type: ignore[misc]

    # The rest blocks, and runs in worker threads.

    def claim(self, rs485: bool) -> None:
        self.open()
        # Four descriptors a port, for cancelling blocking calls that are never made.
        for end in ("read_r", "read_w", "write_r", "write_w"):
            os.close(getattr(self, f"pipe_abort_{end}"))
        # pyserial's flock only binds those who ask for it. On a pty, TIOCEXCL would outlive us.
        if os.major(os.fstat(self.fd).st_rdev) not in _PTY_MAJORS:
            fcntl.ioctl(self.fd, termios.TIOCEXCL)
        with suppress(ValueError, NotImplementedError):
            self.set_low_latency_mode(True)
        if rs485:
            self.rs485_mode = serial.rs485.RS485Settings()

    def change_speed(self, baud: int) -> None:
        with self._in_use:
            if not self.is_open:  # its descriptor may be another port's by now
                raise ValueError("the port is closed")
            self.baudrate = baud
            self._reconfigure_port(force_update=True)

    def release(self) -> None:
        with self._in_use:
            if not self.is_open:
                return
            self.is_open = False
        with suppress(OSError, termios.error):
            # Unsent bytes would hold close() for up to 30 s.
            termios.tcflush(self.fd, termios.TCOFLUSH)
            fcntl.ioctl(self.fd, termios.TIOCNXCL)
        with suppress(OSError):
            os.close(self.fd)


def _open(path: str, baud: int, rs485: bool) -> _Port:
    # inter_byte_timeout sets VMIN to 1, without which "no data" reads like a hang-up.
    port = _Port(baudrate=baud, exclusive=True, timeout=0, write_timeout=0, inter_byte_timeout=0)
    port.port = path
    try:
        port.claim(rs485)
    except (OSError, termios.error, ValueError) as error:
        port.release()
        raise OfflineError(f"{path}: {_why_not_open(error)}") from error
    return port


def _why_not_open(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return "no such device"
        case errno.EACCES | errno.EPERM:
            return "permission denied"
        case errno.EBUSY | errno.EAGAIN:
            return "in use by another process"
        case int(number):
            return os.strerror(number).lower()
    if "RS485" in str(error):
        return "its kernel driver has no RS-485 mode; remove the setting rs485"
    return "not a serial port" if "Could not configure" in str(error) else str(error)


class SerialLine(Line, asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, port: _Port, receiver: Receiver) -> None:
        self._port = port
        self._receiver = receiver
        self.baud = port.baudrate

    @classmethod
    async def open(cls, path: str, baud: int, rs485: bool, receiver: Receiver) -> "SerialLine":
        try:
            with anyio.fail_after(OPEN_TIMEOUT):
                # A port that opens after we gave up is closed by its finalizer.
                port = await anyio.to_thread.run_sync(
                    _open, path, baud, rs485, abandon_on_cancel=True
                )
        except TimeoutError:
            raise OfflineError(f"{path}: opening it hangs") from None
        port.attached = True
        line = cls(port, receiver)
        loop = asyncio.get_running_loop()
        line._transport, _ = await serial_asyncio.connection_for_serial(loop, lambda: line, port)
        loop.call_soon(line._take_over_reading)  # the transport has just done the same for its own
        return line

    def _take_over_reading(self) -> None:
        """pyserial's read uses select(), which fails above descriptor 1023."""
        fd, receive, transport = self._port.fd, self._receiver.data_received, self._transport

        def read() -> None:
            try:
                data = os.read(fd, _READ_SIZE)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if data:
                receive(data)
            else:
                transport.abort()

        if not transport.is_closing():
            asyncio.get_running_loop().add_reader(fd, read)

    def connection_lost(self, exc: Exception | None) -> None:
        self._receiver.line_lost(f"{self._port.port}: the device is gone (unplugged?)")

    def write(self, data: bytes) -> None:
        if self._transport.is_closing():
            return
        # The transport would first wait a turn of the loop for the port to be writable.
        if not self._transport.get_write_buffer_size():
            data = data[self._port.write(data) :]
        if data:
            self._transport.write(data)

    async def set_baud(self, baud: int) -> None:
        try:
            await anyio.to_thread.run_sync(self._port.change_speed, baud)
        except (OSError, termios.error, ValueError) as error:
            raise OfflineError(f"{self._port.port}: cannot set {baud} baud: {error}") from error
        self.baud = baud

    async def close(self) -> None:
        if not self._transport.is_closing():
            self._transport.abort()
        # Only the wait is ever given up: a port left open would stay locked for good.
        released = _closer.run(self._port.release)
        with anyio.CancelScope(shield=True):
            await asyncio.wait([released], timeout=CLOSE_PATIENCE)
        if self._port.is_open:  # another port's close hangs ahead of it
            run_alone("close", self._port.release)
