"""Listens to a line, and explains from its bytes why a reader does not answer."""

import asyncio
from dataclasses import dataclass, field
from shlex import quote

from readerd.diagnosis.finding import Finding
from readerd.diagnosis.probes import Probes
from readerd.errors import OfflineError
from readerd.links.base import Direction
from readerd.links.codec import Codec, Frame
from readerd.links.stream import StreamLink

_KEPT_BYTES = 4096
# No family sends this or accepts it as a request. It also invalidates a half-sent text request.
_ECHO_TEST = b"?\r"


@dataclass(frozen=True)
class Heard:
    """What was received on a line. `data` can hold keys: never show it."""

    data: bytes = field(default=b"", repr=False)
    echoes: bool = False


class _NoFrames(Codec[Frame]):
    """A codec that ignores its input: `listen` wants only the raw bytes."""

    def feed(self, data: bytes) -> list[Frame]:
        return []


async def listen(
    port: str, baud: int, seconds: float, *, rs485: bool = False, test_echo: bool = False
) -> Heard:
    """Collects the bytes received. Sends nothing unless `test_echo`. Raises OfflineError."""
    data = bytearray()

    def keep(direction: Direction, more: bytes) -> None:
        if direction == "received":
            data.extend(more[: _KEPT_BYTES - len(data)])

    link = await StreamLink.open(port, baud, _NoFrames(), rs485=rs485)
    link.taps.append(keep)
    try:
        if test_echo:
            await link.send(_ECHO_TEST)
        if (await asyncio.wait([link.lost], timeout=seconds))[0]:
            raise OfflineError(link.lost.result())
    finally:
        await link.close()
    return Heard(bytes(data), test_echo and _ECHO_TEST in data)


def explain_silence(heard: Heard, family: str, port: str, probes: Probes) -> Finding:
    """Returns the likely reason why a reader of `family` did not answer."""
    scan = f"readerd scan {quote(port)}"
    senders = probes.senders(heard.data)
    if family in senders:
        return Finding(
            "fault",
            f"a reader of the family {family} is heard on the line",
            "check the wire that carries requests to it, and on a bus its address",
        )
    if senders:
        text = f"what is heard comes from the family {senders[0]}, not {family}"
        return Finding("fault", text, f"set 'driver: {senders[0]}'")
    if heard.echoes:
        return Finding(
            "fault",
            "the line echoes each request, as two-wire RS-485 adapters do",
            "the adapter works, so check the reader's power, address and speed, and swap A and B",
        )
    if heard.data:
        text = "bytes are heard that make no sense, as they do at the wrong speed"
        return Finding("fault", text, "with the port free, find the reader's speed", (scan,))
    return Finding("fault", "nothing is heard", "check its power, its cable and its speed")
