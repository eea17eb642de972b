"""The driver for serial readers that only send."""

import asyncio

from readerd.drivers.base import Host, StreamDriver
from readerd.drivers.card_numbers import NumberFormat
from readerd.drivers.inspection import Decoder, Identity
from readerd.drivers.serial.codec import Frame, FrameCodec, LineCodec
from readerd.drivers.serial.decoder import SerialDecoder
from readerd.drivers.serial.probe import SerialProbe, settings_for
from readerd.drivers.serial.settings import PlainSerialSettings
from readerd.drivers.warn_once import WarnOnce
from readerd.links.codec import Codec
from readerd.links.stream import Again, StreamLink
from readerd.timers import after_input

# The rest of a line that was under way when the port opened comes within this time.
_CUT_LINE_WAIT = 0.1


def _codec_for(settings: PlainSerialSettings, *, may_be_cut: bool) -> Codec[Frame]:
    if settings.format == "line":
        return LineCodec(NumberFormat(settings.notation, settings.length), may_be_cut=may_be_cut)
    return FrameCodec(settings.format)


class SerialDriver(StreamDriver[PlainSerialSettings, Frame]):
    """Reports each frame as a sighting. Its link is listen-only, so nothing can be written."""

    settings_class = PlainSerialSettings
    probe = SerialProbe()
    factory_baud = 9600

    def __init__(self, settings: PlainSerialSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._warnings = WarnOnce(host.log)
        self._counted = (0, 0)
        """The good and the bad frames at the last `tend`."""

    @property
    def can_be_asked(self) -> bool:
        return False

    @classmethod
    def decoder(cls, settings: PlainSerialSettings | None) -> Decoder:
        if settings is None:
            return SerialDecoder(lambda: FrameCodec("em4100", "7941e"))
        return SerialDecoder(lambda: _codec_for(settings, may_be_cut=False))

    def make_codec(self) -> Codec[Frame]:
        return _codec_for(self.settings, may_be_cut=True)

    async def open_link(self) -> StreamLink[Frame]:
        port, rs485 = self.settings.port, self.settings.rs485
        return await StreamLink.open(
            port, self.baud, self.make_codec(), rs485=rs485, listen_only=True
        )

    async def set_up(self) -> Identity:
        if isinstance(self.link.codec, LineCodec):
            is_read = asyncio.Event()
            asyncio.get_running_loop().call_later(_CUT_LINE_WAIT, after_input, is_read.set)
            await is_read.wait()
            self.link.codec.line_was_quiet()
        return Identity()

    def on_report(self, frame: Frame) -> Again | None:
        return self.host.seen(frame.tag)

    async def tend(self) -> float:
        """Warns if only bad frames have come since the last call, as with a wrong setting."""
        counters = self.host.counters
        (frames, bad_frames), self._counted = self._counted, (counters.frames, counters.bad_frames)
        if counters.bad_frames > bad_frames and counters.frames == frames:
            self._warnings.unknown_report(self._likely_cause(), self.link.heard[-48:])
        return self.probe_interval

    def _likely_cause(self) -> str:
        heard_format = settings_for(self.link.heard).get("format", self.settings.format)
        if heard_format != self.settings.format:
            return f"it looks like 'format: {heard_format}'"
        of_lines = ", 'notation', 'length'" if heard_format == "line" else ""
        return f"it is no tag; check 'format'{of_lines}, 'baud' and the wiring"
