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
    """Returns the model and firmware. The reader names no model, so its interfaces decide."""
    models = {"usb": "PR-P08", "rs232": "PR-P03E", "rs485": "PR-P05.R"}
    model = next((name for port, name in models.items() if port in info.interfaces), None)
    return Identity(model, info.firmware)


def info_request(address: int, crc: Crc) -> bytes:
    """Returns the frame that asks for a reader's identity."""
    return encode(GetInfo.CODE, b"", crc, target=address)


def holds_info(frame: Frame) -> bool:
    """Returns whether the frame is a valid reply to GetInfo."""
    with suppress(ValueError):
        return not frame.code and bool(GetInfo.decode(frame.data))
    return False


class ParsecProbe(Probe):
    """Finds a reader by asking for its identity in both forms of the CRC."""

    factory_speeds = FACTORY_SPEEDS
    speeds = tuple(SPEEDS)
    addresses = range(1, 255)
    usb_ids = MappingProxyType({"0403:e3b4": "ftdi_sio"})

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        target = address or ANYONE
        link = await StreamLink.open(port, baud, ParsecCodec())
        try:
            # Repeat the first form: its bytes may have completed half a frame in the reader.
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
