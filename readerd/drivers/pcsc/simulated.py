"""A `Context` on the socket of a `PcscSimulator`, which needs neither pcscd nor its library.

A request is a line of JSON: the method's name and its arguments, with bytes in hex. The reply is
a line with the result code and the result.
"""

import json
import socket
from contextlib import suppress
from typing import Any

from readerd.drivers.pcsc.context import Slot
from readerd.drivers.pcsc.statuses import error_for
from readerd.errors import OfflineError, ReaderdError

MAX_LINE_SIZE = 1 << 18
_NOT_RUNNING = "the simulator is not running"


class SimulatedContext:
    """A connection to a simulator. `Context` describes the methods."""

    def __init__(self, path: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        self._replies = self._socket.makefile("rb")
        try:
            self._socket.connect(path)
        except OSError:
            self.close()
            raise OfflineError(_NOT_RUNNING) from None

    def readers(self) -> list[str]:
        return list(self._call("readers"))

    def wait(self, reader: str, state: int, seconds: float) -> Slot:
        state, atr = self._call("wait", state, seconds)
        return Slot(state, bytes.fromhex(atr))

    def cancel(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def connect(self, reader: str) -> None:
        self._call("connect")

    def reset(self) -> None:
        self._call("reset")

    def transmit(self, apdu: bytes) -> bytes:
        return bytes.fromhex(self._call("transmit", apdu.hex()))

    def disconnect(self, reset: bool) -> None:
        with suppress(ReaderdError):
            self._call("disconnect", reset)

    def control(self, reader: str, code: int, data: bytes) -> bytes:
        return bytes.fromhex(self._call("control", data.hex()))

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def _call(self, *request: object) -> Any:
        try:
            self._socket.sendall(json.dumps(request).encode() + b"\n", socket.MSG_NOSIGNAL)
            code, result = json.loads(self._replies.readline(MAX_LINE_SIZE))
        except (OSError, ValueError):
            raise OfflineError(_NOT_RUNNING) from None
        if code:
            raise error_for(code)
        return result
