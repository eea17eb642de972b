"""A `Context` on libpcsclite, through ctypes."""

import ctypes
import os
from ctypes import byref, c_char_p, c_long, c_ubyte, c_ulong, c_void_p
from functools import cache

from readerd.drivers.pcsc import statuses
from readerd.drivers.pcsc.context import Slot
from readerd.errors import OfflineError

LIBRARY = "libpcsclite.so.1"
MAX_NAMES_SIZE = 32768
MAX_REPLY_SIZE = 65538

_SYSTEM_SCOPE = c_ulong(2)
_SHARED, _DIRECT = c_ulong(2), c_ulong(3)
_NO_PROTOCOL, _T0_OR_T1 = c_ulong(0), c_ulong(3)
_RESET = c_ulong(1)


class _ReaderState(ctypes.Structure):
    """SCARD_READERSTATE."""

    _fields_ = (
        ("name", c_char_p),
        ("user", c_void_p),
        ("current", c_ulong),
        ("event", c_ulong),
        ("atr_size", c_ulong),
        ("atr", c_ubyte * 33),
    )


@cache
def _load(name: str) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(name)
    except OSError:
        raise OfflineError(f"{name} is missing; install pcscd") from None


def _call(function: str, *arguments: object, allow: tuple[int, ...] = ()) -> int:
    # ctypes takes the result as an int, and every code fits in its 32 bits.
    code: int = getattr(_load(LIBRARY), f"SCard{function}")(*arguments) & 0xFFFFFFFF
    if code and code not in allow:
        raise statuses.error_for(code)
    return code


class LibraryContext:
    """A connection to the machine's pcscd. `Context` describes the methods."""

    def __init__(self) -> None:
        self._context = c_long()
        self._card: c_long | None = None
        self._protocol = c_ulong()
        _call("EstablishContext", _SYSTEM_SCOPE, None, None, byref(self._context))

    def readers(self) -> list[str]:
        names, size = ctypes.create_string_buffer(MAX_NAMES_SIZE), c_ulong(MAX_NAMES_SIZE)
        _call("ListReaders", self._context, None, names, byref(size), allow=(statuses.NO_READERS,))
        return [os.fsdecode(name) for name in names.raw[: size.value].split(b"\0") if name]

    def wait(self, reader: str, state: int, seconds: float) -> Slot:
        slot = _ReaderState(name=os.fsencode(reader), current=state)
        arguments = self._context, c_ulong(round(seconds * 1000)), byref(slot), c_ulong(1)
        _call("GetStatusChange", *arguments, allow=(statuses.TIMEOUT,))
        return Slot(slot.event, bytes(slot.atr)[: slot.atr_size])

    def cancel(self) -> None:
        _load(LIBRARY).SCardCancel(self._context)

    def connect(self, reader: str) -> None:
        self._connect(reader, _SHARED, _T0_OR_T1)
        if _call("BeginTransaction", self._card, allow=(statuses.CARD_RESET,)):
            self.reset()
            _call("BeginTransaction", self._card)

    def reset(self) -> None:
        _call("Reconnect", self._handle(), _SHARED, _T0_OR_T1, _RESET, byref(self._protocol))

    def transmit(self, apdu: bytes) -> bytes:
        header = (c_ulong * 2)(self._protocol.value, 2 * ctypes.sizeof(c_ulong))
        reply, size = ctypes.create_string_buffer(MAX_REPLY_SIZE), c_ulong(MAX_REPLY_SIZE)
        sent = header, apdu, c_ulong(len(apdu))
        _call("Transmit", self._handle(), *sent, None, reply, byref(size))
        return reply.raw[: size.value]

    def disconnect(self, reset: bool) -> None:
        card, self._card = self._card, None
        if card is not None:
            # This ends the transaction too.
            _load(LIBRARY).SCardDisconnect(card, c_ulong(reset))

    def control(self, reader: str, code: int, data: bytes) -> bytes:
        reply, size = ctypes.create_string_buffer(256), c_ulong()
        sent = c_ulong(code), data, c_ulong(len(data))
        self._connect(reader, _DIRECT, _NO_PROTOCOL)
        try:
            _call("Control", self._card, *sent, reply, c_ulong(len(reply)), byref(size))
        finally:
            self.disconnect(False)
        return reply.raw[: size.value]

    def close(self) -> None:
        self.disconnect(True)
        _load(LIBRARY).SCardReleaseContext(self._context)

    def _connect(self, reader: str, sharing: c_ulong, protocols: c_ulong) -> None:
        self.disconnect(False)
        card, name = c_long(), os.fsencode(reader)
        arguments = self._context, name, sharing, protocols, byref(card), byref(self._protocol)
        _call("Connect", *arguments)
        self._card = card

    def _handle(self) -> c_long:
        if self._card is None:
            raise statuses.error_for(statuses.CARD_REMOVED)
        return self._card
