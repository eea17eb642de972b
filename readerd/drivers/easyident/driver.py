"""Set-up, sightings and card selection."""

import asyncio
from contextlib import suppress
from typing import Any, cast

from readerd.cards.low_frequency import UID_REGISTER, register_danger
from readerd.command import Command, R
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.base import Host, StreamDriver
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.access import RegisterAccess, access_to
from readerd.drivers.easyident.card_search import Finder
from readerd.drivers.easyident.codec import REPORTS, EasyidentCodec, Frame, Line
from readerd.drivers.easyident.decoder import EasyidentDecoder
from readerd.drivers.easyident.exchange import Exchange
from readerd.drivers.easyident.listings import parse_settings
from readerd.drivers.easyident.output_format import UNKNOWN, Output
from readerd.drivers.easyident.probe import EasyidentProbe, identity_of
from readerd.drivers.easyident.protection import without_hidden
from readerd.drivers.easyident.settings import EasyidentSettings
from readerd.drivers.easyident.short_form import ShortLine
from readerd.drivers.easyident.sightings import Reports
from readerd.drivers.easyident.stored_settings import Store
from readerd.drivers.easyident.technologies import technology_of
from readerd.drivers.inspection import Decoder, Identity
from readerd.errors import NoCardError, ReaderError, ReaderTimeoutError, UnsupportedError
from readerd.links.stream import Again, StreamLink

_ASKS_AFTER_RESTART = 4
# At a stop, card work gets this long. The rest of the time is for the logout.
_GRACE = 0.15


class EasyidentDriver(StreamDriver[EasyidentSettings, Frame]):
    settings_class = EasyidentSettings
    commands = cmd.COMMANDS
    probe = EasyidentProbe()
    factory_baud = 9600
    one_tag_at_a_time = True

    def __init__(self, settings: EasyidentSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._reports = Reports(Output.configured(settings), host)
        self._wrong_trigger: int | None = None
        self._was_attached = False

    @classmethod
    def decoder(cls, settings: EasyidentSettings | None) -> Decoder:
        return EasyidentDecoder(Output.configured(settings) if settings else None)

    def make_codec(self) -> EasyidentCodec:
        self._codec = EasyidentCodec(self._reports.output.form)
        self._codec.on_noise = self._reports.take_noise
        return self._codec

    def attach(self, link: StreamLink[Frame]) -> None:
        super().attach(link)
        self._was_attached = True
        self._exchange = Exchange(link, self.host)
        self._store = Store(self.settings, self._exchange.run, self._reports.warn_once)
        self._finder = Finder(self._exchange, self._store, self._reports)
        if not self.settings.listen_only:
            self._reports.hold_back(afresh=True)

    async def set_up(self) -> Identity:
        if self.settings.listen_only:
            return Identity()
        self._reports.hold_back()
        identity = await self._identify()
        if self._reports.heard_autostart:
            self._store.written["autostart"], self._reports.heard_autostart = UNKNOWN, False
        if self._reports.made_to_repeat:
            self._store.written.pop("dtrigger", None)
        await self._store.read(self.host.counters, self._reports.heard_misfit)
        self._exchange.selected = self._store.stored.sel
        changed = await self._store.mend(identity.firmware)
        output = self._store.output()
        self._codec.form = output.form
        self._reports.release(output, changed)
        with suppress(UnsupportedError, ReaderError):
            if output.mode == "both":
                # If a transaction makes the reader announce a resting tag, so must this. Else
                # that tag would be missed now, and pass for a fresh one then.
                await self._exchange.run(cmd.Login())
            # Under the old trigger, a tag may have left without a word.
            if self.host.tags or ("dtrigger" in changed and self._reports.last_tag):
                await self._check_announced()
        with suppress(UnsupportedError, ReaderError):
            await self._finder.restore()
        return identity

    async def keep_alive(self) -> None:
        # Two short questions cost less than a whole set-up, during which the reader is busy.
        frames = self.host.counters.frames
        try:
            shown = {name: await self._store.ask(name) or "" for name in ("login", "dtrigger")}
        except ReaderTimeoutError:
            # Whichever reader answers next is set up in full. That takes longer than `hold`, so
            # one that has begun to report a tag meanwhile is left until it is quiet again.
            if self.host.tags and self.host.counters.frames > frames:
                self._reports.in_doubt = True
            else:
                self._reports.hold_back()
            raise
        now = parse_settings(shown)
        wrong = None if now.dtrigger == self._store.stored.dtrigger else now.dtrigger
        # A reader that acknowledges a value and does not take it is not written to for ever.
        was_wrong, self._wrong_trigger = self._wrong_trigger, wrong
        if self._reports.in_doubt or wrong not in (None, was_wrong):
            await self.set_up()
        elif now.login is not False:
            with suppress(UnsupportedError, ReaderError):  # it answered, so it is there
                await self._finder.start_polling()

    async def tend(self) -> float:
        if self._reports.is_holding_back:
            await self.set_up()
        return await super().tend()

    def on_report(self, frame: Frame) -> Again | None:
        if isinstance(frame, Line):
            return self._reports.take(frame) if frame.name in REPORTS else None
        # While polling is stopped, what looks like a short line is part of a dump.
        if isinstance(frame, ShortLine) and not self._exchange.logged_in:
            return self._reports.take(frame)
        return None

    def danger(self, command: Command[Any]) -> str:
        selected = self._exchange.selected if self._was_attached else None
        if isinstance(command, cmd.Wr) and selected in UID_REGISTER:
            return register_danger(selected, command.address)
        return command.danger()

    async def execute(self, command: Command[R]) -> R:
        if command.UNSETTLES:
            self._reports.hold_back()
        return cast(R, await self._execute(cast(cmd.EasyidentCommand[R], command)))

    async def pause(self) -> None:
        await self._exchange.run(cmd.Login())
        # It may not have outlived a power cut that was too short to be noticed.
        selected = technology_of(await self._store.ask("sel") or "")
        self._exchange.selected = selected or self._exchange.selected

    async def select(self, uid: str | None) -> CardAccess:
        access = access_to(await self._finder.find(), self._finder)
        if uid != access.tag.uid and isinstance(access, RegisterAccess):
            await access.spell_as_reported(self._reports.output, uid)
        require_uid(access.tag, uid)
        return access

    async def resume(self) -> None:
        if self.host.tags and not self._reports.is_holding_back:
            await self._check_announced()
        await self._finder.restore()

    def interrupt(self) -> None:
        if self._was_attached and not self.settings.listen_only:
            asyncio.get_running_loop().call_later(_GRACE, self._finder.give_up)

    async def shut_down(self) -> None:
        await self._finder.restore()

    async def _identify(self) -> Identity:
        try:
            return identity_of(await self._exchange.run(cmd.Id()))
        except (UnsupportedError, ReaderError):
            return Identity()
        except ReaderTimeoutError:
            # A new speed holds from the reader's next start, whenever that was.
            await self._swap_speeds()
            raise

    async def _execute(self, command: cmd.EasyidentCommand[Any]) -> object:
        match command:
            case cmd.Reset():
                await self._restart(self.baud)
                return None
            case cmd.Logout():
                await self._finder.start_polling()
                return None
            case cmd.Baudrate(baud=baud):
                return await self._change_speed(command, baud)
            case cmd.Default():
                self._store.written.clear()
                if self.baud != self.factory_baud:
                    return await self._change_speed(command, self.factory_baud)
            case cmd.Autostart():
                self._store.written["autostart"] = UNKNOWN  # should the reply get lost
        result = await self._exchange.run(cast(cmd.EasyidentCommand[object], command))
        if isinstance(command, cmd.Setting):
            self._store.note(command)
        return await without_hidden(command, result, self._exchange)

    async def _change_speed(self, command: cmd.EasyidentCommand[Any], baud: int) -> str:
        self._other_baud = baud
        await self._exchange.run(command)
        try:
            return await self._restart(baud)
        except UnsupportedError:
            return f"cut the reader's power, and set 'baud: {baud}' for it in the configuration"

    async def _restart(self, baud: int) -> str:
        """Returns what to tell the user about the speed."""
        with suppress(ReaderTimeoutError):  # whether it answers first is unknown
            await self._exchange.run(cmd.Reset())
        advice = "the speed stays as it is"
        if baud != self.baud:
            self._other_baud = self.baud
            advice = await self.follow_speed(baud)
        for _ in range(_ASKS_AFTER_RESTART - 1):
            with suppress(ReaderTimeoutError):
                await self._exchange.run(cmd.Id())
                return advice
        await self._exchange.run(cmd.Id())
        return advice

    async def _check_announced(self) -> None:
        """A tag that left while polling was stopped may never be reported."""
        if self._reports.output.mode == "both":
            try:
                self.host.checked([(await self.select(None)).tag.uid])
            except NoCardError:
                self.host.checked([])
