"""The end of a wire that a program opens: a pty, or a TCP port on loopback."""

import asyncio
import fcntl
import os
import shutil
import tempfile
import termios
import tty
from array import array
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_MAX_UNSENT = 65536
_TCGETS2, _OUTPUT_SPEED = 0x802C542A, 10


class PtyEnd:
    """A pty behind a symlink, so that its path stays the same after it is unplugged."""

    connected = True  # a pty does not show whether a program has opened it

    def __init__(self, path: Path | None, receive: Callable[[bytes], None]) -> None:
        self._path = path
        self._own_folder: str | None = None
        self._receive = receive
        self._fds: tuple[int, int] | None = None

    @property
    def port(self) -> str:
        if self._path is None:
            self._own_folder = tempfile.mkdtemp(prefix="readerd-")
            self._path = Path(self._own_folder, "tty")
        return str(self._path)

    async def open(self, baud: int) -> None:
        if self._fds:
            return
        # Keep the slave open too. Otherwise the master would signal a hang-up continuously.
        master, slave = self._fds = os.openpty()
        tty.setraw(slave)
        attributes = termios.tcgetattr(slave)
        attributes[4] = attributes[5] = getattr(termios, f"B{baud}", attributes[5])
        termios.tcsetattr(slave, termios.TCSANOW, attributes)
        os.set_blocking(master, False)
        path = Path(self.port)
        if path.is_symlink():
            path.unlink()
        path.symlink_to(os.ttyname(slave))
        asyncio.get_running_loop().add_reader(master, self._read, master)

    async def close(self, for_good: bool) -> None:
        if self._fds:
            asyncio.get_running_loop().remove_reader(self._fds[0])
            Path(self.port).unlink(missing_ok=True)
            for fd in self._fds:
                os.close(fd)
            self._fds = None
        if for_good and self._own_folder:
            shutil.rmtree(self._own_folder, ignore_errors=True)

    def runs_at(self, baud: int) -> bool:
        if not self._fds:
            return True
        if hasattr(termios, f"B{baud}"):
            return bool(termios.tcgetattr(self._fds[1])[5] == getattr(termios, f"B{baud}"))
        # A speed that has no constant, such as 14400, shows only in Linux's termios2.
        termios2 = array("i", [0] * 64)
        fcntl.ioctl(self._fds[1], _TCGETS2, termios2)
        return termios2[_OUTPUT_SPEED] == baud

    def write(self, data: bytes) -> None:
        if self._fds:
            with suppress(BlockingIOError):  # the buffer is full, because no program reads
                os.write(self._fds[0], data)

    def _read(self, master: int) -> None:
        with suppress(BlockingIOError):
            self._receive(os.read(master, 4096))


class TcpEnd(asyncio.Protocol):
    """A TCP port like a serial-to-Ethernet converter's: a new connection replaces the old."""

    def __init__(self, receive: Callable[[bytes], None], on_connect: Callable[[], None]) -> None:
        self._on_connect = on_connect
        self._receive = receive
        self._port = 0
        self._server: asyncio.Server | None = None
        self._peer: asyncio.Transport | None = None

    @property
    def port(self) -> str:
        return f"tcp://127.0.0.1:{self._port}"

    @property
    def connected(self) -> bool:
        return self._peer is not None and not self._peer.is_closing()

    async def open(self, baud: int) -> None:
        if self._server is None:
            loop = asyncio.get_running_loop()
            self._server = await loop.create_server(lambda: self, "127.0.0.1", self._port)
            self._port = self._server.sockets[0].getsockname()[1]

    async def close(self, for_good: bool) -> None:
        if self._server:
            self._server.close()
        self._server = None
        self._drop_peer()

    def runs_at(self, baud: int) -> bool:
        return True

    def write(self, data: bytes) -> None:
        peer = self._peer
        if peer and not peer.is_closing() and peer.get_write_buffer_size() < _MAX_UNSENT:
            peer.write(data)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._drop_peer()
        if isinstance(transport, asyncio.Transport):
            self._peer = transport
            self._on_connect()

    def data_received(self, data: bytes) -> None:
        self._receive(data)

    def _drop_peer(self) -> None:
        if self._peer:
            self._peer.abort()
        self._peer = None
