"""Finds an OSDP reader."""

from contextlib import suppress
from typing import get_args

from readerd.drivers.inspection import Found, Identity, Probe
from readerd.drivers.osdp.codec import BROADCAST, REPLY, Frame, OsdpCodec, Reply, Request, encode
from readerd.drivers.osdp.commands import Info, parse_info
from readerd.drivers.osdp.settings import FACTORY_BAUD, Baud
from readerd.drivers.osdp.statuses import NEEDS_SECURE_CHANNEL
from readerd.errors import ReaderTimeoutError
from readerd.links.stream import StreamLink

_TIMEOUT = 0.12
_SEARCH_TIMEOUT = 0.045  # for each of 127 addresses, within the time that a probe is given


def identity_of(info: Info) -> Identity:
    """Returns the model and firmware. OSDP has only numbers for the vendor and the model."""
    return Identity(f"vendor {info.vendor} model {info.model}", info.firmware)


class OsdpProbe(Probe):
    """Finds a reader by asking for its identity, in plain text."""

    factory_speeds = (FACTORY_BAUD,)
    speeds = get_args(Baud)
    addresses = range(BROADCAST)

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        link = await StreamLink.open(port, baud, OsdpCodec())
        try:
            target = BROADCAST if address is None else address
            # The first request may only complete half a frame in the reader. A poll can take a
            # card from the reader, so it comes last, for readers that ignore ID until polled.
            for code in (Request.ID, Request.ID, Request.POLL):
                if reply := await _ask(link, target, code):
                    own = await self._address_of(link, reply)
                    return None if own is None else await _describe(link, own)
            return None
        finally:
            await link.close()

    def recognises(self, heard: bytes) -> bool:
        codec = OsdpCodec()
        return any(frame.is_reply for frame in codec.feed(heard) + codec.idle())

    async def _address_of(self, link: StreamLink[Frame], reply: Frame) -> int | None:
        """The reply to a broadcast need not name the reader's address. If not, try them all."""

        def names_address(frame: Frame) -> bool:
            return frame.is_reply and frame.address != BROADCAST | REPLY

        if names_address(reply):
            return reply.address & ~REPLY
        for address in self.addresses:
            with suppress(ReaderTimeoutError):
                request = encode(address, 0, Request.ID, b"\0")
                return (
                    await link.request(request, names_address, _SEARCH_TIMEOUT)
                ).address & ~REPLY
        return None


async def _ask(
    link: StreamLink[Frame],
    address: int,
    code: Request,
    sequence: int = 0,
    timeout: float = _TIMEOUT,
) -> Frame | None:
    def is_reply(frame: Frame) -> bool:
        is_ours = address in (BROADCAST, frame.address & ~REPLY)
        return frame.is_reply and is_ours and frame.sequence == sequence

    request = encode(address, sequence, code, b"\0" if code == Request.ID else b"")
    with suppress(ReaderTimeoutError):
        return await link.request(request, is_reply, timeout)
    return None


async def _describe(link: StreamLink[Frame], address: int) -> Found:
    identity = Identity()
    reply = await _ask(link, address, Request.ID, 0, 4 * _TIMEOUT)
    if reply and reply.code == Reply.PDID:
        with suppress(ValueError):
            identity = identity_of(parse_info(reply.data))
    # Every reader gives its identity in plain text. One that insists on its key refuses the rest.
    reply = await _ask(link, address, Request.LSTAT, 1, 4 * _TIMEOUT)
    needs_key = reply and (reply.code, *reply.data[:1]) == (Reply.NAK, NEEDS_SECURE_CHANNEL)
    key = {"file": f"osdp-{address}.key"} if needs_key else "off"
    return Found(identity, {"address": address, "secure_key": key})
