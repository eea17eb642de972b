"""The easyident driver: set-up, tag reports and card selection."""

import asyncio
from contextlib import suppress
from time import monotonic
from typing import Any, cast

from readerd.cards.low_frequency import UID_REGISTER, register_danger
from readerd.command import Command, R
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.base import Host, StreamDriver
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.access import RegisterAccess, access_to
from readerd.drivers.easyident.card_search import CardSearch
from readerd.drivers.easyident.codec import REPLIES, REPORTS, EasyidentCodec, Frame, Line
from readerd.drivers.easyident.decoder import EasyidentDecoder
from readerd.drivers.easyident.exchange import Exchange
from readerd.drivers.easyident.listings import parse_settings
from readerd.drivers.easyident.output_format import UNKNOWN, OutputFormat
from readerd.drivers.easyident.password_check import check_vendor_command
from readerd.drivers.easyident.probe import EasyidentProbe, identity_of
from readerd.drivers.easyident.read_protection import mask_protected
from readerd.drivers.easyident.settings import EasyidentSettings
from readerd.drivers.easyident.short_form import ShortLine
from readerd.drivers.easyident.sightings import TagLineHandler
from readerd.drivers.easyident.stored_settings import SettingsSync
from readerd.drivers.easyident.technologies import technology_of
from readerd.drivers.inspection import Decoder, Identity
from readerd.drivers.signal_light import SignalLight
from readerd.errors import NoCardError, ReaderError, ReaderTimeoutError, UnsupportedError
from readerd.events import Signal
from readerd.links.stream import Again, StreamLink

_KNOWN_LINES = {*REPORTS, *REPLIES, *(command.NAME for command in cmd.COMMANDS)}
_ATTEMPTS_AFTER_RESTART = 4
# If `logout` announces no resting tag this often in a row, the reader is one that never does.
_MAX_SILENT_RESTARTS = 2
# Seconds that a card command gets to finish at shutdown. The time that remains is for `logout`.
_STOP_GRACE = 0.15
# The colour and seconds of each signal. The light has no "off", and is green when idle.
_SIGNALS: dict[Signal, tuple[cmd.Led, float]] = {
    "ok": (cmd.Led(colour="blue"), 1.5),
    "refused": (cmd.Led(colour="red"), 2.0),
    "identify": (cmd.Led(colour="blue"), 5.0),
}


class EasyidentDriver(StreamDriver[EasyidentSettings, Frame]):
    """Drives one easyident reader, which polls for tags itself between `logout` and `login`."""

    settings_class = EasyidentSettings
    manufacturer = "easyident"
    commands = cmd.COMMANDS
    probe = EasyidentProbe()
    factory_baud = 9600
    one_tag_at_a_time = True
    _exchange: Exchange
    _search: CardSearch

    def __init__(self, settings: EasyidentSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._lines = TagLineHandler(OutputFormat.configured(settings), host)
        self._wrong_trigger: int | None = None
        self._was_attached = False
        self._firmware: str | None = None
        self._silent_restarts = 0
        self._abort_timer: asyncio.TimerHandle | None = None
        idle = cmd.Led(colour="green")
        self._light = SignalLight(_SIGNALS, idle, lambda led: self._exchange.run(led))
        if settings.allow is not None and not settings.listen_only:
            self._light.invalidate()  # a daemon that was killed may have left a signal on

    @property
    def scan_time(self) -> float:
        return min(super().scan_time, self.settings.round_time / 2)

    @classmethod
    def decoder(cls, settings: EasyidentSettings | None) -> Decoder:
        return EasyidentDecoder(OutputFormat.configured(settings) if settings else None)

    def make_codec(self) -> EasyidentCodec:
        self._codec = EasyidentCodec(self._lines.output.form)
        self._codec.on_noise = self._lines.handle_noise
        return self._codec

    def attach(self, link: StreamLink[Frame]) -> None:
        super().attach(link)
        if self._abort_timer:
            # Abort now. The link may be the same, and a later abort would end a request of set-up.
            self._abort_timer.cancel()
            self._abort_timer = None
            self._search.abort()
        self._was_attached = True
        self._exchange = Exchange(link, self.host)
        self._stored = SettingsSync(self.settings, self._exchange.run, self._lines.warn_once)
        self._search = CardSearch(self._exchange, self._stored, self._lines)
        if not self.settings.listen_only:
            self._lines.start_buffering()

    async def set_up(self) -> Identity:
        if self.settings.listen_only:
            return Identity()
        self._lines.start_buffering()
        identity = await self._identify()
        self._firmware = identity.firmware
        if self._lines.saw_autostart:
            self._stored.written["autostart"], self._lines.saw_autostart = UNKNOWN, False
        if self._lines.repeat_forced:
            self._stored.written.pop("dtrigger", None)
        await self._stored.read(self.host.counters, self._lines.saw_mismatch)
        self._exchange.selected = self._stored.values.sel
        changed = await self._stored.write_differences(identity.firmware)
        output = self._stored.output()
        self._codec.form = output.form
        self._lines.stop_buffering(output, changed)
        with suppress(UnsupportedError, ReaderError):
            if output.mode == "both":
                # Stop and restart polling, as a transaction does. If that makes the reader
                # announce a resting tag, it must happen now, or it would look fresh later.
                await self._exchange.run(cmd.Login())
            # With the previous `dtrigger`, a tag may have left without a report.
            if self.host.tags or ("dtrigger" in changed and self._lines.last_tag):
                await self._check_announced()
        with suppress(UnsupportedError, ReaderError):
            await self._restart_polling()
        return identity

    async def keep_alive(self) -> None:
        await self._probe(checks_settings=True)

    async def check_reporting(self) -> float | None:
        # A tag has just left, and another may follow. Put off a full set-up until the reader idles.
        return await self._probe(checks_settings=False)

    async def _probe(self, checks_settings: bool) -> float | None:
        """Returns the seconds since the first answer, if nothing had to be restored."""
        # Read only two settings: a full set-up would keep the reader from reporting tags.
        frames = self.host.counters.frames
        try:
            shown = {"login": await self._stored.ask("login") or ""}
            answered_at = monotonic()
            shown["dtrigger"] = await self._stored.ask("dtrigger") or ""
            needs_set_up = checks_settings and await self._have_settings_changed()
        except ReaderTimeoutError:
            # The reader may have been replaced, so all its settings must be read. That takes
            # longer than `hold`: if it is reporting a tag right now, wait until it is quiet again.
            if self.host.tags and self.host.counters.frames > frames:
                self._lines.settings_in_doubt = True
            else:
                self._lines.start_buffering()
            raise
        now = parse_settings(shown)
        wrong = None if now.dtrigger == self._search.trigger else now.dtrigger
        # Correct a wrong value only once, in case the reader acknowledges it but ignores it.
        was_wrong, self._wrong_trigger = self._wrong_trigger, wrong
        if needs_set_up or wrong not in (None, was_wrong):
            await self._set_up_again()
            return None
        # After an unnoticed power cut, the reader reports no exit for the tag that it announced.
        has_announced_tag = self._lines.output.mode == "both" and bool(self.host.tags)
        if now.login is False and not has_announced_tag:
            return monotonic() - answered_at
        try:
            if has_announced_tag:
                with suppress(UnsupportedError, ReaderError):  # an error is a reply too
                    await self._check_announced()
            with suppress(UnsupportedError, ReaderError):
                await self._restart_polling()
        except ReaderTimeoutError:
            self._lines.start_buffering()  # polling may be stopped, so set up again at once
            raise
        return None

    async def tend(self) -> float:
        if self._lines.is_buffering:
            await self._set_up_again()
        await self._light.end_if_stuck()
        return await super().tend()

    def on_report(self, frame: Frame) -> Again | None:
        self._exchange.collect_row(frame)
        if isinstance(frame, Line):
            if frame.name not in _KNOWN_LINES:
                self._lines.warn_unparsed("a line has an unknown name", frame.raw)
            return self._lines.handle(frame) if frame.name in REPORTS else None
        # While polling is stopped, what looks like a short line is part of a dump.
        if isinstance(frame, ShortLine) and not self._exchange.logged_in:
            return self._lines.handle(frame)
        return None

    def danger(self, command: Command[Any]) -> str:
        selected = self._exchange.selected if self._was_attached else None
        if isinstance(command, cmd.Wr) and selected in UID_REGISTER:
            return register_danger(selected, command.address)
        return command.danger()

    async def execute(self, command: Command[R]) -> R:
        if command.UNSETTLES:
            self._lines.start_buffering()
        return cast(R, await self._execute(cast(cmd.EasyidentCommand[R], command)))

    async def signal(self, meaning: Signal) -> float:
        return await self._light.show(meaning)

    async def end_signal(self) -> None:
        await self._light.end()

    async def pause(self) -> None:
        await self._exchange.run(cmd.Login())
        # Read the selected tag type again: an unnoticed power cut may have reset it.
        selected = technology_of(await self._stored.ask("sel") or "")
        self._exchange.selected = selected or self._exchange.selected

    async def select(self, uid: str | None) -> CardAccess:
        access = access_to(await self._search.find(), self._search)
        if uid != access.tag.uid and isinstance(access, RegisterAccess):
            await access.use_reported_uid(self._lines.output, uid)
        require_uid(access.tag, uid)
        return access

    async def resume(self) -> None:
        if self.host.tags and not self._lines.is_buffering:
            await self._check_announced()
        await self._restart_polling()

    def interrupt(self) -> None:
        if self._was_attached and not (self.settings.listen_only or self._abort_timer):
            loop = asyncio.get_running_loop()
            self._abort_timer = loop.call_later(_STOP_GRACE, self._search.abort)

    async def shut_down(self) -> None:
        await self._search.restore(final=True)

    async def _have_settings_changed(self) -> bool:
        """Reads the settings if they are in doubt. Unlike a set-up, this holds up no arrival."""
        lines = self._lines
        if not lines.settings_in_doubt:
            return False
        if lines.saw_mismatch or lines.saw_autostart:
            return True
        with self.host.paused():  # the long replies hide a tag, so `hold` must not run
            await self._stored.read(self.host.counters, saw_mismatch=False)
        if self._stored.differences(self._firmware) or self._stored.output() != lines.output:
            return True
        # A line that did not match may have come meanwhile.
        lines.settings_in_doubt = lines.saw_mismatch or lines.saw_autostart
        return False

    async def _set_up_again(self) -> None:
        with self.host.paused():  # no tag is reported meanwhile, so `hold` must not run
            await self.set_up()

    async def _identify(self) -> Identity:
        try:
            return identity_of(await self._exchange.run(cmd.Id()))
        except (UnsupportedError, ReaderError):
            return Identity()
        except ReaderTimeoutError:
            # A new speed takes effect when the reader restarts, which may have happened.
            await self.try_other_speed()
            raise

    async def _execute(self, command: cmd.EasyidentCommand[Any]) -> object:
        match command:
            case cmd.Reset():
                await self._restart(self.baud)
                return None
            case cmd.Logout():
                await self._search.start_polling()
                return None
            case cmd.Baudrate(baud=baud):
                return await self._change_speed(command, baud)
            case cmd.Default():
                self._stored.written.clear()
                if self.baud != self.factory_baud:
                    return await self._change_speed(command, self.factory_baud)
            case cmd.Led():
                self._light.idle = command
            case cmd.Autostart():
                self._stored.written["autostart"] = UNKNOWN  # in case the reply is lost
        await check_vendor_command(command, self._exchange)
        result = await self._exchange.run(cast(cmd.EasyidentCommand[object], command))
        if isinstance(command, cmd.Setting):
            self._stored.note(command)
        return await mask_protected(command, result, self._exchange)

    async def _change_speed(self, command: cmd.EasyidentCommand[Any], baud: int) -> str:
        self.expect_speed(baud)
        await self._exchange.run(command)
        try:
            return await self._restart(baud)
        except UnsupportedError:
            return f"cut the reader's power, and set 'baud: {baud}' for it in the configuration"

    async def _restart(self, baud: int) -> str:
        """Resets the reader, waits for it at `baud`, and returns advice for the user."""
        with suppress(ReaderTimeoutError):  # it may restart without a reply
            await self._exchange.run(cmd.Reset())
        advice = "the speed stays as it is"
        if baud != self.baud:
            advice = await self.follow_speed(baud)
        for _ in range(_ATTEMPTS_AFTER_RESTART - 1):
            with suppress(ReaderTimeoutError):
                await self._exchange.run(cmd.Id())
                return advice
        await self._exchange.run(cmd.Id())
        return advice

    async def _restart_polling(self) -> None:
        """Restarts polling, and makes sure that the announced tag has not left just before.

        A reader that announces a resting tag again may have forgotten it, and then reports no exit.
        """
        has_tag = self._lines.output.mode == "both" and self.host.tags
        can_listen = not (self._lines.is_buffering or self._abort_timer)
        if not (has_tag and can_listen and self._silent_restarts < _MAX_SILENT_RESTARTS):
            await self._search.restore()
        elif await self._search.restore_and_listen():
            self._silent_restarts = 0
        elif self.host.tags:
            with suppress(UnsupportedError, ReaderError):
                await self._check_announced()
            self._silent_restarts += bool(self.host.tags)
            await self._search.restore()

    async def _check_announced(self) -> None:
        """Looks for the announced tag: no exit is reported for one that left during a pause."""
        if self._lines.output.mode == "both":
            try:
                self.host.checked([(await self.select(None)).tag.uid])
            except NoCardError:
                self.host.checked([])
