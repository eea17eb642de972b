"""Detects an easyident reader on a port, for `readerd scan`."""

from contextlib import suppress
from typing import cast

from readerd.drivers.easyident import commands
from readerd.drivers.easyident.codec import REPLIES, REPORTS, EasyidentCodec, Frame, Line
from readerd.drivers.easyident.short_form import ShortLine
from readerd.drivers.inspection import Found, Identity, Probe
from readerd.errors import ReaderTimeoutError
from readerd.links.stream import StreamLink

_NUMBER = 1
# The CR ends any partial line in the reader's input.
_ASK = b"\r" + commands.Id().encode(_NUMBER)
_TIMEOUT = 0.25
# Bytes in the `nak` for that partial line and the reply to `id`.
_ANSWERS_SIZE = 38


def identity_of(versions: commands.Versions) -> Identity:
    return Identity(model=f"hardware {versions.hardware}", firmware=versions.firmware)


def _is_answer(frame: Frame) -> bool:
    return isinstance(frame, Line) and frame.name in REPLIES and frame.number == _NUMBER


def _is_from_a_reader(frame: Frame) -> bool:
    if isinstance(frame, Line):
        return frame.name in REPLIES + REPORTS
    return isinstance(frame, ShortLine)


class EasyidentProbe(Probe):
    """Sends `id`, which changes nothing in the reader."""

    factory_speeds = (9600,)
    speeds = commands.SPEEDS

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        link = await StreamLink.open(port, baud, EasyidentCodec())
        try:
            with suppress(ReaderTimeoutError):
                timeout = _TIMEOUT + link.wire_time(_ANSWERS_SIZE)
                answer = cast(Line, await link.request(_ASK, _is_answer, timeout))
                if len(answer.values) != 2:  # firmware without `id` still replies in this form
                    return Found(Identity())
                return Found(identity_of(commands.Id.decode(commands.Reply(answer.values))))
            return None
        finally:
            await link.close()

    def recognises(self, heard: bytes) -> bool:
        return any(map(_is_from_a_reader, EasyidentCodec().feed(heard)))
