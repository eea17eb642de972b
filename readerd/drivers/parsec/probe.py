"""Finds a Parsec reader."""

from contextlib import suppress
from types import MappingProxyType

from readerd.drivers.inspection import Found, Identity, Probe
from readerd.drivers.parsec.codec import ANYONE, CRC_FORMS, Crc, Frame, ParsecCodec, encode
from readerd.drivers.parsec.commands.general import FACTORY_SPEEDS, SPEEDS, GetInfo, Info
from readerd.errors import ReaderTimeoutError
from readerd.links.stream import StreamLink

_TIMEOUT = 0.12


def identity_of(info: Info) -> Identity:
    """The reader does not name its model, but each has other interfaces."""
    models = {"usb": "PR-P08", "rs232": "PR-P03E", "rs485": "PR-P05.R"}
    model = next((name for port, name in models.items() if port in info.interfaces), None)
    return Identity(model, info.firmware)


def info_request(address: int, crc: Crc) -> bytes:
    return encode(GetInfo.CODE, b"", crc, target=address)


def holds_info(frame: Frame) -> bool:
    with suppress(ValueError):
        return not frame.code and bool(GetInfo.decode(frame.data))
    return False


class ParsecProbe(Probe):
    factory_speeds = FACTORY_SPEEDS
    speeds = tuple(SPEEDS)
    addresses = range(1, 255)
    usb_ids = MappingProxyType({"0403:e3b4": "ftdi_sio"})

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        target = address or ANYONE
        link = await StreamLink.open(port, baud, ParsecCodec())
        try:
            # The first request may only complete what the reader took for a frame's start.
            for crc in (*CRC_FORMS, CRC_FORMS[0]):
                with suppress(ReaderTimeoutError):
                    reply = await link.request(
                        info_request(target, crc),
                        lambda frame: frame.answers(target) and holds_info(frame),
                        _TIMEOUT,
                    )
                    own = {"address": reply.source} if reply.source else {}
                    return Found(identity_of(GetInfo.decode(reply.data)), {**own, "crc": reply.crc})
            return None
        finally:
            await link.close()

    def recognises(self, heard: bytes) -> bool:
        codec = ParsecCodec()
        return any(not frame.is_request for frame in codec.feed(heard) + codec.idle())
