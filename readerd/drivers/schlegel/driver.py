"""The Schlegel driver: set-up, tag reports and card selection."""

from asyncio import CancelledError
from collections import deque
from contextlib import suppress
from typing import Any, cast

from readerd.command import Command, R
from readerd.drivers.access import CardAccess, require_uid
from readerd.drivers.base import Host, StreamDriver
from readerd.drivers.card_selection import find_card
from readerd.drivers.inspection import Decoder, Identity
from readerd.drivers.page_guard import page_danger, page_danger_on_card
from readerd.drivers.schlegel import access
from readerd.drivers.schlegel import commands as cmd
from readerd.drivers.schlegel.codec import (
    ENTERED,
    LEFT,
    REPORTING,
    Frame,
    SchlegelCodec,
    parse_push,
)
from readerd.drivers.schlegel.decoder import SchlegelDecoder
from readerd.drivers.schlegel.exchange import STOP, Exchange
from readerd.drivers.schlegel.probe import IDENTITY, SchlegelProbe
from readerd.drivers.schlegel.settings import SchlegelSettings, Technology
from readerd.drivers.schlegel.statuses import BAD_CHECKSUM
from readerd.drivers.signal_light import SignalLight
from readerd.drivers.warn_once import WarnOnce
from readerd.errors import (
    CardError,
    ReaderError,
    ReaderTimeoutError,
    UnsupportedError,
)
from readerd.events import Signal, Tag
from readerd.links.stream import Again, StreamLink
from readerd.timers import MAX_LIVE_AGE

# After a transaction, an announced tag has left if this many polls miss it.
_CHECKS_AFTER_PAUSE = 3
_KNOWN_CODES = {command.CODE for command in cmd.COMMANDS}
# Seconds that one scan takes, on top of the interval between scans.
_SCAN_DURATION = 0.025
_GLIMPSES_KEPT = 8
# The colour and seconds of each signal. The reader has no red, and is green when idle.
_SIGNALS: dict[Signal, tuple[cmd.Led, float]] = {
    "ok": (cmd.Led(colour="blue"), 1.5),
    "refused": (cmd.Led(colour="turquoise", time=2), 2.0),
    "identify": (cmd.Led(colour="blue", time=5), 5.0),
}


def _reporting_for(settings: SchlegelSettings) -> cmd.Reporting:
    """The command 23 that puts the reader into the configured mode."""
    if settings.mode == "poll":
        return STOP
    technologies = set(settings.technologies)
    return cmd.Reporting.checked(
        {
            "cards": technologies.pop() if len(technologies) == 1 else "all",
            "period": round(settings.interval * 1000),
            "mode": settings.mode or "cyclic",
            "led_seconds": round(settings.led_time) if settings.reader_drives_leds else 0,
        }
    )


class SchlegelDriver(StreamDriver[SchlegelSettings, Frame]):
    """Drives one Schlegel reader, which either pushes its tags or is polled."""

    settings_class = SchlegelSettings
    manufacturer = "Schlegel"
    commands = cmd.COMMANDS
    probe = SchlegelProbe()
    factory_baud = 115200

    def __init__(self, settings: SchlegelSettings, host: Host) -> None:
        super().__init__(settings, host)
        self._mode = settings.mode or (None if settings.listen_only else "cyclic")
        self._reporting = _reporting_for(settings)
        self._selected: Tag | None = None
        self._warnings = WarnOnce(host.log)
        # In mode `entry`: the latest tags that no poll has found to be gone.
        self._glimpsed: deque[Tag] = deque(maxlen=_GLIMPSES_KEPT)
        # In mode `both`: the tags that were announced since the last probe.
        self._announced: set[Tag] = set()
        self._is_just_set_up = False
        # In mode `both`: a tag was announced in what may have been a backlog.
        self._has_old_entry = False
        shows_ready = settings.reader_drives_leds or settings.allow is not None
        idle = cmd.Led(colour="green" if shows_ready else "off")
        self._light = SignalLight(_SIGNALS, idle, self._run)

    @property
    def scan_time(self) -> float:
        return self.settings.interval + _SCAN_DURATION

    @property
    def probe_interval(self) -> float:
        return self.settings.probe_interval or super().probe_interval

    @classmethod
    def decoder(cls, settings: SchlegelSettings | None) -> Decoder:
        return SchlegelDecoder()

    def make_codec(self) -> SchlegelCodec:
        return SchlegelCodec()

    def attach(self, link: StreamLink[Frame]) -> None:
        super().attach(link)
        self._exchange = Exchange(link, self.host)

    async def set_up(self) -> Identity:
        if self.settings.listen_only:
            return Identity()
        try:
            await self._set_reporting(self._reporting)
        except ReaderTimeoutError:
            # The reader may have gone back to its old speed after a power cut.
            await self.try_other_speed()
            raise
        self._exchange.clear_unanswered()
        if self.settings.allow is not None:
            self._light.invalidate()
        self._is_just_set_up = True
        return IDENTITY

    async def keep_alive(self) -> None:
        with suppress(ReaderError, CardError, UnsupportedError):  # an error is a reply too
            # After an unnoticed power cut, the reader no longer knows what it has announced. So
            # poll for the tags that may be resting, unless it announced them since the last probe.
            announced, self._announced = self._announced, set()
            unheard = self._mode == "both" and set(self.host.tags) - announced
            if self._glimpsed or unheard:
                await self.pause()
                await self._check_announced()
            await self._set_reporting(self._reporting)
            self._exchange.clear_unanswered()

    async def tend(self) -> float:
        if self._is_just_set_up:
            self._is_just_set_up = False
            await self._check_old_entries()
        await self._light.end_if_stuck()
        if self._mode != "poll":
            if not (self.settings.listen_only or self._exchange.reporting.period):
                await self.keep_alive()  # the last one failed while pushes were stopped
            return await super().tend()
        with suppress(ReaderError):
            self.host.polled(await self._poll())
        return self.settings.interval

    def on_report(self, frame: Frame) -> Again | None:
        is_expected = self.settings.listen_only or self._exchange.expects_pushes
        if not is_expected or self._mode == "poll":
            return None
        if not frame.is_push:
            self._warn_if_unknown(frame)
            return None
        try:
            notice, tag = parse_push(frame)
        except ValueError as error:
            self.host.counters.bad_frames += 1
            self._warnings.unknown_report(str(error), frame.raw)
            return None
        if tag.technology not in self.settings.technologies:
            return None
        if self._mode == "exit" or (self._mode == "entry" and notice == ENTERED):
            if notice in (ENTERED, LEFT):
                self.host.glimpsed(tag)
            if self._mode == "entry" and tag not in self._glimpsed:
                self._glimpsed.append(tag)
        elif notice == LEFT:
            self.host.left(tag.uid)
        elif notice == ENTERED and self._mode != "cyclic":
            self._has_old_entry |= self.host.delay > MAX_LIVE_AGE
            self.host.announced(tag)
            self._announced = self._announced.intersection(self.host.tags) | {tag}
        elif self._mode == "cyclic" or self.settings.listen_only or self._exchange.reporting.period:
            # Repeats before command 23 is acknowledged come from the previous mode: skip them.
            return self.host.seen(tag)
        return None

    def danger(self, command: Command[Any]) -> str:
        page = self._page_written_by(command)
        return command.danger() or ("" if page is None else page_danger(page))

    async def card_danger(self, command: Command[Any]) -> str:
        page = self._page_written_by(command)
        if page is None:
            return ""
        return await page_danger_on_card(
            page, lambda block: self._run(cmd.Read(block=block)), self._select_again
        )

    async def execute(self, command: Command[R]) -> R:
        if isinstance(command, cmd.Baud):
            return cast(R, await self._change_speed(command))
        if isinstance(command, cmd.Led) and not self.settings.reader_drives_leds:
            self._light.idle = command
        return await self._run(cast(cmd.SchlegelCommand[R], command))

    async def signal(self, meaning: Signal) -> float:
        return await self._light.show(meaning)

    async def end_signal(self) -> None:
        await self._light.end()

    async def pause(self) -> None:
        if self._reporting.period:
            await self._set_reporting(STOP)

    async def select(self, uid: str | None) -> CardAccess:
        tag = await find_card(uid, self.settings.technologies, self._find)
        kind = {"iso14443a": access.TypeA, "iso14443b": access.TypeB}
        return kind.get(tag.technology, access.Vicinity)(tag, self._run)

    async def resume(self) -> None:
        if self._mode == "both":
            await self._check_announced()
        if self._reporting.period:
            await self._set_reporting(self._reporting)

    async def shut_down(self) -> None:
        if not self._exchange.is_confirmed(self._reporting):
            await self._set_reporting(self._reporting)

    def _warn_if_unknown(self, frame: Frame) -> None:
        """Warns of a frame that is not a push or a reply. A late reply gets no warning."""
        if frame.command not in _KNOWN_CODES:
            # Only the header: the data could be a key.
            self._warnings.unknown_report(f"unknown command {frame.command:02X}", frame.raw[:4])
        elif frame.command == REPORTING and frame.status is None and 0 < len(frame.data) < 5:
            self._warnings.unknown_report("a push is too short", frame.raw)

    def _page_written_by(self, command: Command[Any]) -> int | None:
        if isinstance(command, cmd.WritePage):
            return command.page
        # An Ultralight treats a block write as a write to the page with the same number.
        is_ultralight = self._selected and self._selected.product == "mifare_ultralight"
        if is_ultralight and isinstance(command, cmd.Write | cmd.MakeValue):
            return command.block
        return None

    async def _select_again(self, uid: str) -> None:
        tag = await self._run(cmd.Activate())
        if tag.uid != uid:
            # Deselect the other card, so that a retry with force cannot write to it.
            with suppress(CardError, UnsupportedError):
                await self._run(cmd.Halt())
        require_uid(tag, uid)

    async def _run(self, command: cmd.SchlegelCommand[R]) -> R:
        result = await self._exchange.run(command)
        if isinstance(result, Tag):
            self._selected = result
        return result

    async def _change_speed(self, command: cmd.Baud) -> str:
        try:
            await self._run(command)
        except (ReaderTimeoutError, CancelledError):
            self.expect_speed(command.baud)  # the reader may have switched all the same
            raise
        return await self.follow_speed(command.baud)

    async def _set_reporting(self, reporting: cmd.Reporting) -> None:
        """Sends command 23, and retries once if the request arrived damaged."""
        try:
            await self._run(reporting)
        except ReaderError as error:
            if error.code != BAD_CHECKSUM:
                raise
            await self._run(reporting)

    async def _find(self, technology: Technology) -> list[Tag]:
        if technology == "iso15693":
            return await self._run(cmd.Inventory())
        if technology == "iso14443b":
            return [await access.activate_type_b(self._run)]
        return [await self._run(cmd.Activate())]

    async def _poll(self) -> list[Tag]:
        """Returns the tags in the field. Raises ReaderError if a request arrived damaged.

        Any other error status counts as "no card".
        """
        found = []
        for technology in self.settings.technologies:
            try:
                found += await self._find(technology)
            except (CardError, ReaderError, UnsupportedError) as error:
                if error.code == BAD_CHECKSUM:
                    raise
        return found

    async def _check_old_entries(self) -> None:
        """Polls for tags that were announced in a backlog. One that is found arrives as live."""
        has_old_entry, self._has_old_entry = self._has_old_entry, False
        # A poll finds only one type A card, so it cannot show which of several are there.
        type_a = sum(tag.technology == "iso14443a" for tag in self.host.tags)
        if has_old_entry and self.host.tags and type_a < 2:
            self._announced.clear()
            with self.host.paused():
                await self.keep_alive()

    async def _check_announced(self) -> None:
        """Polls for the announced tags: no exit is reported for one that left during a pause."""
        missing = {tag.uid: tag for tag in (*self.host.tags, *self._glimpsed)}
        known = set(missing)
        several_a = sum(tag.technology == "iso14443a" for tag in missing.values()) > 1
        for _ in range(_CHECKS_AFTER_PAUSE):
            for found in await self._poll() if missing else ():
                missing.pop(found.uid, None)
                # The reader returns only one type A card, so the others may still be there.
                if several_a and found.technology == "iso14443a":
                    missing = {u: t for u, t in missing.items() if t.technology != "iso14443a"}
        self._glimpsed = deque((t for t in self._glimpsed if t.uid not in missing), _GLIMPSES_KEPT)
        # A tag whose entry came during the polls was not looked for, so it stays.
        known.update(tag.uid for tag in self.host.tags)
        self.host.checked(known - set(missing))
