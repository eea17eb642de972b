"""The driver for contactless PC/SC readers."""

import re
from contextlib import suppress
from time import monotonic

from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.base import PROBE_AFTER, Driver, Host
from readerd.drivers.inspection import Identity
from readerd.drivers.pcsc.access import PcscAccess
from readerd.drivers.pcsc.context import Context
from readerd.drivers.pcsc.inspector import PcscInspector
from readerd.drivers.pcsc.link import NO_ANSWER, PcscLink
from readerd.drivers.pcsc.settings import PcscSettings
from readerd.drivers.pcsc.watcher import Sighting, read_tag
from readerd.drivers.warn_once import WarnOnce
from readerd.errors import (
    CardError,
    NoCardError,
    OfflineError,
    ReaderError,
    UnsupportedError,
)
from readerd.events import Signal, Tag
from readerd.values import printable

_HAS_LIGHTS = re.compile(r"ACR122|AC[RM]1252")
# Bits 0 and 1 are red and green, and bits 2 and 3 apply them.
_LIGHTS: dict[Signal, int] = {"ok": 0x0E, "refused": 0x0D, "identify": 0x0F}
_LIGHTS_OFF = 0x0C
_SIGNAL_TIMES: dict[Signal, float] = {"ok": 1.0, "refused": 2.0, "identify": 3.0}
_CONTROL_CODES = (0x42000001, 0x42000DAC)  # libccid's, and that of ACS's own driver
_RECHECK_AFTER = 0.25


class PcscDriver(Driver[PcscSettings, PcscLink]):
    """A reader of pcscd, which reports each arrival and departure."""

    settings_class = PcscSettings
    inspector = PcscInspector()
    one_tag_at_a_time = True

    def __init__(self, settings: PcscSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._warnings = WarnOnce(host.log)
        self._last_link: PcscLink | None = None
        self._sighting: Sighting | None = None
        self._access: PcscAccess | None = None

    @property
    def is_reporting(self) -> bool:
        sighting = self._sighting
        return sighting is not None and sighting.has_card == (sighting.tag is not None)

    async def open_link(self) -> PcscLink:
        # Without this check, each attempt on a frozen pcscd would leave another thread behind.
        if self._last_link and self._last_link.is_blocked:
            raise OfflineError(NO_ANSWER)
        link = self._last_link = PcscLink(self.settings.port)
        await link.open()
        return link

    def attach(self, link: PcscLink) -> None:
        super().attach(link)
        self._sighting = self._access = None
        if not self.settings.listen_only:  # the settings refuse it; only `doctor` sets it
            link.watch(self._on_sighting)

    async def set_up(self) -> Identity:
        await self._ping()
        return Identity(model=printable(self.link.reader))

    async def tend(self) -> float:
        if self.link.silence > PROBE_AFTER:
            await self._ping()
        return PROBE_AFTER if self.is_reporting else _RECHECK_AFTER

    async def select(self, uid: str | None) -> CardAccess:
        reader = self.link.reader

        def connect(context: Context) -> Tag:
            context.connect(reader)
            return read_tag(context, context.wait(reader, 0, 0).atr)

        try:
            tag = await self.link.call(connect)
            require_uid(tag, uid)
        except BaseException:
            self.link.release(reset=False)
            raise
        self._access = PcscAccess(tag, self.link, self.settings.store_keys)
        return self._access

    async def signal(self, meaning: Signal) -> float | None:
        if not _HAS_LIGHTS.search(self.link.reader):
            return await super().signal(meaning)
        await self._set_lights(_LIGHTS[meaning])
        return _SIGNAL_TIMES[meaning]

    async def end_signal(self) -> None:
        with suppress(UnsupportedError):  # the card has left, and the reader is out of reach
            await self._set_lights(_LIGHTS_OFF)

    async def _ping(self) -> None:
        await self.link.call(lambda context: context.readers())

    async def _set_lights(self, state: int) -> None:
        # No blinking and no sound: the reader would not look for cards until they had ended.
        apdu, reader = bytes([0xFF, 0x00, 0x40, state, 4, 0, 0, 0, 0]), self.link.reader
        is_connected = self._access is not None and self._access.is_open

        def send(context: Context) -> bytes:
            if is_connected:
                return context.transmit(apdu)
            try:
                with suppress(NoCardError):
                    context.connect(reader)
                    return context.transmit(apdu)
            finally:
                context.disconnect(False)
            for code in _CONTROL_CODES:
                with suppress(CardError, ReaderError):
                    return context.control(reader, code, apdu)
            raise UnsupportedError(
                "without a card, the lights need bit 0 of ifdDriverOptions in libccid's Info.plist"
            )

        # The second byte of the reply is the state of the lights.
        if (await self.link.call(send))[-2:-1] != b"\x90":
            raise ReaderError("the reader refused to set its lights")

    def _on_sighting(self, sighting: Sighting) -> None:
        before, self._sighting = self._sighting, sighting
        self.host.counters.frames += 1
        if before and before.tag:
            self.host.left(before.tag.uid)
        if sighting.tag and sighting.read_since is not None:
            with self.host.delayed(monotonic() - sighting.read_since):
                self.host.announced(sighting.tag)
        elif sighting.tag:
            self.host.announced(sighting.tag)
        elif problem := sighting.problem:
            self.host.counters.bad_frames += 1
            self._warnings.warn(problem, "a card's uid could not be read", cause=problem)
