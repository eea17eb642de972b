"""Detects a Schlegel reader on a port, for `readerd scan`."""

from contextlib import suppress

from readerd.drivers.inspection import Found, Identity, Probe
from readerd.drivers.schlegel import commands
from readerd.drivers.schlegel.codec import Frame, SchlegelCodec, encode, parse_push
from readerd.errors import ReaderTimeoutError
from readerd.links.stream import StreamLink

IDENTITY = Identity(model="RRJ")  # no command returns a model or version
_ASK = encode(commands.Inventory.CODE, commands.Inventory().encode())
_TIMEOUT = 0.2


def _is_from_a_reader(frame: Frame) -> bool:
    if frame.is_push:
        with suppress(ValueError):
            return bool(parse_push(frame))
        return False
    is_inventory = frame.command == commands.Inventory.CODE and len(frame.data) % 8 == 0
    return frame.status is not None or is_inventory


def _is_an_answer(frame: Frame) -> bool:
    """Pushes do not count: they do not prove that the reader receives our requests."""
    return not frame.is_push and _is_from_a_reader(frame)


class SchlegelProbe(Probe):
    """Sends an ISO 15693 inventory, which changes nothing in the reader."""

    factory_speeds = (115200,)
    speeds = tuple(commands.SPEEDS)

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        link = await StreamLink.open(port, baud, SchlegelCodec())
        try:
            # Ask twice: the first request may be consumed by a partial frame in the reader.
            for _ in range(2):
                with suppress(ReaderTimeoutError):
                    await link.request(_ASK, _is_an_answer, _TIMEOUT)
                    return Found(IDENTITY)
            return None
        finally:
            await link.close()

    def recognises(self, heard: bytes) -> bool:
        codec = SchlegelCodec()
        return any(map(_is_from_a_reader, codec.feed(heard) + codec.idle()))
