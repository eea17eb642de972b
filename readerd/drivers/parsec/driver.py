"""The Parsec driver: set-up, polling, commands and card selection."""

import asyncio
from functools import partial
from time import monotonic
from typing import Any, cast

from readerd.cards.iso14443_4 import FrameSize
from readerd.command import Command, R
from readerd.drivers.access import CardAccess
from readerd.drivers.base import Host, StreamDriver
from readerd.drivers.card_selection import find_card
from readerd.drivers.inspection import Decoder, Identity
from readerd.drivers.page_guard import page_danger, page_danger_on_card
from readerd.drivers.parsec import access
from readerd.drivers.parsec import commands as cmd
from readerd.drivers.parsec.autodetect import Autodetector
from readerd.drivers.parsec.bus import Bus, bus_of
from readerd.drivers.parsec.card_search import RadioField
from readerd.drivers.parsec.codec import ANYONE, Frame, ParsecCodec
from readerd.drivers.parsec.commands.base import Mode
from readerd.drivers.parsec.commands.type_a import READ
from readerd.drivers.parsec.decoder import ParsecDecoder
from readerd.drivers.parsec.exchange import Exchange
from readerd.drivers.parsec.polling import Poller
from readerd.drivers.parsec.probe import ParsecProbe, identity_of
from readerd.drivers.parsec.settings import ParsecSettings, Technology
from readerd.drivers.parsec.sightings import Listener
from readerd.drivers.parsec.statuses import BAD_REQUESTS
from readerd.errors import ReaderError, UnsupportedError, UsageError
from readerd.events import Tag
from readerd.links.address import is_tcp
from readerd.links.stream import StreamLink

# Send Init again this often. After an unnoticed restart, the reader's field may be off.
REFRESH_AFTER = 2.0
_FAULTS_IN_A_ROW = 3
_BUS_BAUD = 9600


class ParsecDriver(StreamDriver[ParsecSettings, Frame]):
    """Polls one Parsec reader, or with `listen_only` follows another host's polling."""

    settings_class = ParsecSettings
    manufacturer = "Parsec"
    commands = cmd.COMMANDS
    probe = ParsecProbe()
    factory_baud = 115200

    def __init__(self, settings: ParsecSettings, host: Host) -> None:
        super().__init__(settings, host)
        if settings.address or is_tcp(settings.port):  # the faster model has only USB
            self.baud = settings.baud or _BUS_BAUD
        self._bus = Bus()
        self._poller = Poller(settings, host)
        self._exchange = Exchange(settings.address, host.counters, self._poller)
        self._autodetector = Autodetector(settings, self._exchange, host.counters)
        self._field = RadioField(self._exchange, settings.power)
        self._scan_heard = asyncio.Event()
        self._listener = Listener(settings, host, self._scan_heard.set)
        self._technologies = list(dict.fromkeys(settings.technologies))
        self._serial = b""
        self._frame_size: FrameSize = 64
        self._caller_sets_mode = False
        self._refreshed_at = 0.0
        self._faults = 0

    @property
    def can_be_asked(self) -> bool:
        return True  # with listen_only, the other host's polls show whether the reader works

    @property
    def scan_time(self) -> float:
        return self.settings.hold / 4  # for listen_only, where `hold` is a few polling intervals

    @classmethod
    def decoder(cls, settings: ParsecSettings | None) -> Decoder:
        return ParsecDecoder()

    def make_codec(self) -> ParsecCodec:
        return ParsecCodec()

    def attach(self, link: StreamLink[Frame]) -> None:
        super().attach(link)
        self._exchange.link = link
        self._bus = bus_of(link)
        link.on_report = self._bus.on_report
        self._bus.members.add(self._exchange)
        if self.settings.listen_only:
            self._bus.listeners.add(self._listener)

    async def set_up(self) -> Identity:
        if self.settings.listen_only:
            return Identity()
        self._field.invalidate()
        self._caller_sets_mode, self._faults = False, 0
        await self._autodetector.run(self.link, self._bus)
        self.baud = self.link.baud
        await self._restore_speed()
        info = await self._field.run(cmd.GetInfo())
        self._serial = bytes.fromhex(info.serial)
        self._frame_size = 256 if info.firmware > "3.5" else 64
        # A reader that answers but cannot poll must not count as online.
        await self._poller.check(self._field)
        self._refreshed_at = monotonic()
        return identity_of(info)

    async def tend(self) -> float:
        if self.settings.listen_only:
            # Return only after the next scan: the hub takes that as proof that the reader works.
            if self._listener.expects_scans:
                self._scan_heard.clear()
                await self._scan_heard.wait()
            return await super().tend()
        if monotonic() - self._refreshed_at > REFRESH_AFTER:
            self._field.invalidate()
            self._refreshed_at = monotonic()
        try:
            await self._poller.poll(self._field)
            self._faults = 0
        except ReaderError:
            self._faults += 1
            if self._faults >= _FAULTS_IN_A_ROW:
                raise
        return self.settings.interval

    async def check_reporting(self) -> None:
        """Does nothing, because `tend` has just polled the reader or heard it answer."""

    def danger(self, command: Command[Any]) -> str:
        # An Ultralight takes a block write too, as a write to the page of that number.
        if isinstance(command, cmd.WriteMfBlock) and self._field.holds_ultralight:
            return command.danger() or page_danger(command.block)
        is_on_fast_bus = len(self._bus.members) > 1 and self.baud != _BUS_BAUD
        if isinstance(command, cmd.SoftReset) and is_on_fast_bus:
            return "the reader falls back to its factory speed, which is not that of its bus"
        return command.danger()

    async def card_danger(self, command: Command[Any]) -> str:
        page: int | None = None
        if isinstance(command, cmd.ExchangeBlockA):
            page = command.written_page
        elif isinstance(command, cmd.WriteMfBlock):
            page = command.block if command.unit == "page" or self._field.holds_ultralight else None
        if page is None:
            return ""
        # Read in the mode of the command itself, because switching modes might reset the card.
        is_raw = isinstance(command, cmd.ExchangeBlockA)

        async def read(start: int) -> bytes:
            if is_raw:
                return await self.execute(cmd.ExchangeBlockA(data=bytes([READ, start])))
            return await self.execute(cmd.ReadMfBlock(block=start))

        select = partial(self._field.select, "iso14443a" if is_raw else "mifare")
        return await page_danger_on_card(page, read, select)

    async def execute(self, command: Command[R]) -> R:
        if isinstance(command, cmd.Config):
            return cast(R, await self._change_speed(command))
        if isinstance(command, cmd.Config2):
            return cast(R, await self._change_address(command))
        if command.UNSETTLES:
            self._field.invalidate()
            self._caller_sets_mode = isinstance(command, cmd.Init)
        own = cast(cmd.ParsecCommand[R], command)
        return await self._field.run(own, switch=not self._caller_sets_mode)

    async def select(self, uid: str | None) -> CardAccess:
        async def find(technology: Technology) -> list[Tag]:
            mode: Mode = "mifare" if technology == "iso14443a" else technology
            return [await self._field.find(mode, uid)]

        tag = await find_card(uid, self._technologies, find)
        kind = access.TypeA if tag.technology == "iso14443a" else access.TypeB
        return kind(tag, self._field, self._frame_size)

    async def shut_down(self) -> None:
        try:
            # Leave no card halted, because the next program may ask only for idle cards.
            if not self._field.is_clean and self._exchange in self._bus.answering:
                await self._field.restart(self._technologies[0])
        finally:
            self._bus.leave(self._exchange)

    async def _restore_speed(self) -> None:
        wanted = self._autodetector.wanted_baud
        if wanted in (None, self.baud):
            return
        if self.settings.address:
            # Keep this speed: neighbours that lost power too could not be reached at another.
            self.host.log.warning("the bus is not at the configured speed", baud=self.baud)
            return
        change = cmd.Config.checked({"baud": wanted})
        try:
            await self._field.run(change)
        except (ReaderError, UnsupportedError) as error:
            if error.code in (None, *BAD_REQUESTS):
                raise
            self.host.log.warning("the reader refuses the configured speed", baud=self.baud)
            return
        self.baud = change.baud
        await self.link.set_baud(change.baud)

    async def _change_speed(self, command: cmd.Config) -> str:
        async with self._bus.speed_lock:
            if len(self._bus.members) > 1 and command.baud != self.baud:
                raise UsageError("config: the other readers on this bus would be cut off")
            # Note the speed before sending. If only the reply is lost, set-up must try it.
            before, self._autodetector.wanted_baud = self._autodetector.wanted_baud, command.baud
            try:
                await self._field.run(command)
            except (ReaderError, UnsupportedError):
                self._autodetector.wanted_baud = before
                raise
            return await self.follow_speed(command.baud)

    async def _change_address(self, command: cmd.Config2) -> str:
        taken = {other.address for other in self._bus.members if other is not self._exchange}
        if taken and command.address in (ANYONE, *taken):
            raise UsageError(f"config2: other readers on this bus answer address {command.address}")
        self._autodetector.new_address = command.address
        await self._field.run(command.model_copy(update={"serial": command.serial or self._serial}))
        self._exchange.address, self._autodetector.new_address = command.address, None
        advice = f"set 'address: {command.address}' for this reader in the configuration"
        self.host.log.warning("the reader's address was changed", advice=advice)
        return advice
