"""A real pcscd with the virtual reader vpcd, whose cards are simulated.

vpcd listens on every address, so pcscd runs in a network namespace of its own. `make test` unpacks
both into .venv.
"""

import asyncio
import os
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from readerd.testing.pcsc.radio import Radio
from tests.support.waiting import until

READER = "Virtual PCD 00 00"
UNPACKED = Path(__file__).parents[2] / ".venv/pcscd"
_UNSHARE = ["unshare", "--map-root-user", "--mount", "--net"]
_PORT, _CARDS = 35963, 16
_POWER_ON, _RESET, _GET_ATR = b"\1", b"\2", b"\4"


def require_pcscd():
    """Skips the test on a machine that cannot run it."""
    if not shutil.which("apt-get"):
        pytest.skip("pcscd and vpcd come from Debian packages")
    assert UNPACKED.exists(), "run: make .venv/pcscd"
    if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("this user may not create namespaces")


class Pcscd:
    """Its socket is the one that tests/conftest.py names, for this process and its children."""

    def __init__(self, folder):
        self.radio = Radio()
        self.requests = []
        self.on_request = None
        """Gets each APDU. If it returns bytes, they are the reply."""
        self.socket = Path(os.environ["PCSCLITE_CSOCK_NAME"])
        self._config = folder / "reader.conf.d"
        self._process = self._card = None
        self._sockets = []

    def settings(self, **more):
        return {"driver": "pcsc", "port": f"pcsc://{READER}", **more}

    async def __aenter__(self):
        self._config.mkdir()
        self.socket.parent.mkdir()
        (library,) = UNPACKED.glob("usr/lib/**/libifdvpcd.so")
        (self._config / "vpcd").write_text(
            f'FRIENDLYNAME "Virtual PCD"\nDEVICENAME /dev/null:{_PORT}\n'
            f"LIBPATH {library}\nCHANNELID {_PORT}\n"
        )
        return self

    async def __aexit__(self, *_):
        await self.stop()
        shutil.rmtree(self.socket.parent)

    async def start(self):
        launcher = Path(__file__).with_name("pcscd_launcher.py")
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                self._process = await asyncio.create_subprocess_exec(
                    *(*_UNSHARE, sys.executable, "-I", launcher),
                    *(str(theirs.fileno()), str(_CARDS), self.socket.parent),
                    *(UNPACKED / "usr/sbin/pcscd", "--foreground", "--config", self._config),
                    pass_fds=[theirs.fileno()],
                )
            _, descriptors, _, _ = await asyncio.to_thread(socket.recv_fds, ours, 1, _CARDS)
        assert descriptors, "the launcher failed"
        self._sockets = [socket.socket(fileno=one) for one in descriptors]
        await until(self.socket.exists)

    def send_signal(self, number):
        self._process.send_signal(number)

    async def stop(self, how=signal.SIGKILL):
        if self._process:
            with suppress(ProcessLookupError):
                self.send_signal(how)
            await self._process.wait()
        self._process = None
        self.remove()
        for one in self._sockets:
            one.close()
        for left_over in self.socket.parent.iterdir():
            left_over.unlink()

    def place(self, card, atr=None):
        """A TCP connection to vpcd is a card."""
        self.remove()
        connection = self._sockets.pop()
        connection.connect(("127.0.0.1", _PORT))
        connection.setblocking(False)
        self._card = asyncio.create_task(self._serve(connection, card, atr))
        self._card.add_done_callback(lambda _: connection.close())
        return card

    def remove(self):
        if self._card:
            self._card.cancel()
        self._card = None

    async def _serve(self, connection, card, atr):
        loop = asyncio.get_running_loop()
        own_atr = self.radio.activate(card)

        async def receive(size):
            data = b""
            while len(data) < size:
                # vpcd writes length and body separately, and waits for the acknowledgement.
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                if not (part := await loop.sock_recv(connection, size - len(data))):
                    raise ConnectionError
                data += part
            return data

        with suppress(ConnectionError):
            while True:
                message, reply = await receive(int.from_bytes(await receive(2))), None
                if message in (_POWER_ON, _RESET):
                    self.radio.activate(card)
                elif message == _GET_ATR:
                    reply = atr or own_atr
                elif len(message) > 1:
                    self.requests.append(message)
                    reply = self.on_request and self.on_request(message)
                    if self._card is not asyncio.current_task():
                        return
                    reply = reply or self.radio.answer(card, message)
                if reply:
                    await loop.sock_sendall(connection, len(reply).to_bytes(2) + reply)
