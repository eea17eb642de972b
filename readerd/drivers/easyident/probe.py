"""Finds an easyident reader."""

from contextlib import suppress
from typing import cast

from readerd.drivers.easyident import commands
from readerd.drivers.easyident.codec import REPLIES, REPORTS, EasyidentCodec, Frame, Line
from readerd.drivers.easyident.short_form import ShortLine
from readerd.drivers.inspection import Found, Identity, Probe
from readerd.errors import ReaderTimeoutError
from readerd.links.stream import StreamLink

_NUMBER = 1
# The CR ends whatever the reader has taken for the start of a line.
_ASK = b"\r" + commands.Id().encode(_NUMBER)
_TIMEOUT = 0.25
# The refusal of that line, and the answer.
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
    factory_speeds = (9600,)
    speeds = commands.SPEEDS

    async def ask(self, port: str, baud: int, address: int | None = None) -> Found | None:
        link = await StreamLink.open(port, baud, EasyidentCodec())
        try:
            with suppress(ReaderTimeoutError):
                timeout = _TIMEOUT + link.wire_time(_ANSWERS_SIZE)
                answer = cast(Line, await link.request(_ASK, _is_answer, timeout))
                if len(answer.values) != 2:  # it lacks `id`, but no other family answers so
                    return Found(Identity())
                return Found(identity_of(commands.Id.decode(commands.Reply(answer.values))))
            return None
        finally:
            await link.close()

    def recognises(self, heard: bytes) -> bool:
        return any(map(_is_from_a_reader, EasyidentCodec().feed(heard)))
