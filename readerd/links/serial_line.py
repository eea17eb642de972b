"""A serial port that never blocks the event loop.

pyserial-asyncio's transport reads and writes the bytes, through the `Serial` subclass `_Port`.
Opening, closing and changing the speed can block, so they run in threads.
"""

import asyncio
import errno
import fcntl
import os
import termios
import threading
from array import array
from contextlib import suppress
from typing import Any, Self

import anyio
import serial
import serial_asyncio

from readerd.errors import OfflineError
from readerd.links.line import Line, Receiver
from readerd.worker import Worker, run_alone

OPEN_TIMEOUT = 5.0
CLOSE_TIMEOUT = 1.0
_READ_SIZE = 448  # Python allocates objects of up to 512 bytes faster than larger ones.
_PTY_MAJORS = range(136, 144)
# From Linux's asm-generic/ioctls.h and linux/serial.h.
_TIOCGRS485, _TIOCSRS485, _SER_RS485_ENABLED = 0x542E, 0x542F, 1
_closer = Worker("close")


class _Port(serial.Serial):
    """A `Serial` that does not block in anything that pyserial-asyncio calls.

    pyserial's own read and write use select(), which fails above descriptor 1023. Its write
    retries for ever on a full buffer, and its flush and close wait for the hardware.
    """

    __slots__ = ("fd",)  # It is read for each frame, and a slot is faster than the dictionary.
    fd: int
    has_transport = False
    # The transport sets these. pyserial's properties would then configure the port on the loop.
    timeout: float | None = 0
    write_timeout: float | None = 0

    def __init__(self, **settings: Any) -> None:
        self._lock = threading.Lock()
        super().__init__(**settings)

    def read(self, size: int = 1) -> bytes:
        """Returns the bytes that are waiting. Raises SerialException if the device is gone."""
        try:
            if data := os.read(self.fd, size if size < _READ_SIZE else _READ_SIZE):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        raise serial.SerialException("the device is gone")

    def write(self, data: Any) -> int:
        """Writes as much as fits, and returns the number of bytes that need no retry."""
        try:
            return os.write(self.fd, data)
        except BlockingIOError:
            return 0
        except OSError:
            # Drop the bytes, and let `read` report the loss. Raising would log a traceback.
            return len(data)

    def flush(self) -> None:
        """Does nothing, because waiting for the output to drain would block the loop."""

    def close(self) -> None:
        """Releases a port that was never used. `SerialLine.close` releases the others."""
        if not self.has_transport:
            self.release()

    # The methods below can block, and run in threads.

    def open_exclusively(self, rs485: bool) -> None:
        """Opens and locks the port. Raises OSError, termios.error or ValueError."""
        self.open()
        # Close pyserial's pipes for cancelling blocking calls: they cost four descriptors a port.
        for end in ("read_r", "read_w", "write_r", "write_w"):
            os.close(getattr(self, f"pipe_abort_{end}"))
        # Lock out programs that ignore pyserial's flock. On a pty, this lock would outlive us.
        if os.major(os.fstat(self.fd).st_rdev) not in _PTY_MAJORS:
            fcntl.ioctl(self.fd, termios.TIOCEXCL)
        with suppress(ValueError, NotImplementedError):
            self.set_low_latency_mode(True)
        if rs485:
            _enable_rs485(self.fd)

    def change_speed(self, baud: int) -> None:
        """Sets the baud rate. Raises OSError, termios.error or ValueError."""
        with self._lock:
            if not self.is_open:  # Its descriptor may belong to another port by now.
                raise ValueError("the port is closed")
            self.baudrate = baud

    def release(self) -> None:
        """Unlocks and closes the port, if it is still open."""
        with self._lock:
            if not self.is_open:
                return
            self.is_open = False
        with suppress(OSError, termios.error):
            # Discard unsent bytes, which would block close() for up to 30 s.
            termios.tcflush(self.fd, termios.TCOFLUSH)
            fcntl.ioctl(self.fd, termios.TIOCNXCL)
        with suppress(OSError):
            os.close(self.fd)


def _enable_rs485(fd: int) -> None:
    """Sets only the enable bit. pyserial would also overwrite the board's RTS polarity."""
    settings = array("I", [0] * 8)  # struct serial_rs485, which starts with the flags
    try:
        fcntl.ioctl(fd, _TIOCGRS485, settings)
        if not settings[0] & _SER_RS485_ENABLED:
            settings[0] |= _SER_RS485_ENABLED
            fcntl.ioctl(fd, _TIOCSRS485, settings)
    except OSError as error:
        raise ValueError(
            "its kernel driver has no RS-485 mode; remove the setting rs485"
        ) from error


def _open(path: str, baud: int, rs485: bool) -> _Port:
    # inter_byte_timeout sets VMIN to 1. Otherwise "no data" would read like a hang-up.
    port = _Port(baudrate=baud, exclusive=True, inter_byte_timeout=0)
    port.port = path
    try:
        port.open_exclusively(rs485)
    except (OSError, termios.error, ValueError) as error:
        port.release()
        raise OfflineError(f"{path}: {_describe_open_error(error)}") from error
    return port


def _describe_open_error(error: Exception) -> str:
    match getattr(error, "errno", None):
        case errno.ENOENT:
            return "no such device"
        case errno.EACCES | errno.EPERM:
            return "permission denied"
        case errno.EBUSY | errno.EAGAIN:
            return "in use by another process"
        case int(number):
            return os.strerror(number).lower()
    return "not a serial port" if "Could not configure" in str(error) else str(error)


class SerialLine(Line, asyncio.Protocol):
    """An open serial port, and the protocol of its pyserial-asyncio transport."""

    __slots__ = ("data_received",)  # See `_Port.__slots__`.
    _transport: asyncio.Transport

    def __init__(self, port: _Port, receiver: Receiver) -> None:
        self._port = port
        self._receiver = receiver
        self.baud = port.baudrate
        # The transport calls the receiver directly, which saves a call for each frame.
        self.data_received = receiver.data_received  # type: ignore[method-assign]

    @classmethod
    async def open(cls, path: str, baud: int, rs485: bool, receiver: Receiver) -> Self:
        """Opens the port. `receiver` gets every byte from then on. Raises OfflineError."""
        # Wait for a free thread before the timeout starts: a long queue is not this port's fault.
        async with anyio.to_thread.current_default_thread_limiter():
            try:
                with anyio.fail_after(OPEN_TIMEOUT):
                    # A port that opens after the timeout is closed by its finalizer.
                    port = await run_alone("open", lambda: _open(path, baud, rs485))
            except TimeoutError:
                raise OfflineError(f"{path}: opening it hangs") from None
        port.has_transport = True
        line = cls(port, receiver)
        loop = asyncio.get_running_loop()
        line._transport, _ = await serial_asyncio.connection_for_serial(loop, lambda: line, port)
        return line

    def connection_lost(self, exc: Exception | None) -> None:
        self._receiver.line_lost(f"{self._port.port}: the device is gone (unplugged?)")

    def write(self, data: bytes) -> None:
        if data:  # The transport cannot handle an empty write.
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
        # Limit the wait, but never cancel the release: a port left open would stay locked.
        released = _closer.run(self._port.release)
        with anyio.CancelScope(shield=True):
            await asyncio.wait([released], timeout=CLOSE_TIMEOUT)
        if self._port.is_open:  # The shared thread hangs while closing another port.
            run_alone("close", self._port.release)
