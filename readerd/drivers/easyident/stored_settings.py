"""Reads and writes the settings that the reader stores.

Only values that differ are written, because writes wear out the reader's memory.
"""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from readerd.cards.low_frequency import UID_REGISTER
from readerd.command import R
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.listings import (
    StoredSettings,
    can_parse,
    parse_settings,
    pollm_name,
    strip_remark,
)
from readerd.drivers.easyident.output_format import UNKNOWN, OutputFormat
from readerd.drivers.easyident.settings import EasyidentSettings, Mode
from readerd.drivers.easyident.short_form import AUTOSTART_FORMATS, ShortForm
from readerd.drivers.easyident.technologies import TECHNOLOGIES, read_by
from readerd.errors import ReaderError, UnsupportedError
from readerd.links.base import Counters

WHILE_THERE, SHORT = 2, 16
# For each mode, the values of `dtrigger` that give it in the long and in the short form.
_TRIGGERS: dict[Mode, tuple[tuple[int, ...], tuple[int, ...]]] = {
    "cyclic": ((2, 3, 6, 7), (0, 18)),
    "entry": ((1,), (17,)),
    "exit": ((4,), (20,)),
    "both": ((5,), ()),
}
# The values in effect on firmware that lacks a setting.
_DEFAULTS = {
    **dict.fromkeys(("header", "lrc", "rf"), "on"),
    **dict.fromkeys(("prefix", "postfix", "wordsel", "dformat", "autostart"), "off"),
    **dict.fromkeys(map(pollm_name, UID_REGISTER), "off"),
    "poll": ",".join(TECHNOLOGIES),
    "dtrigger": "0",
}
# The rows of `mode` have no checksum, so these settings are also read with `get`.
_READ_WITH_GET = ("sel", "poll", "wordsel", "header", "lrc", "dtrigger", "dformat")
_MODE_ATTEMPTS = 3
# Written if the reader does not show them, because no tag line would reveal a wrong value.
_UNDETECTABLE = {"wordsel", "dformat", "dtrigger"}
# Assumed to have their factory values until a tag line does not match.
_DETECTABLE = {"header", "lrc", "prefix", "postfix", *map(pollm_name, UID_REGISTER)}
_BARE_ACK = "0"


class Run(Protocol):
    """Sends a command to the reader and returns its result."""

    def __call__(self, command: cmd.EasyidentCommand[R], /) -> Awaitable[R]: ...


class SettingsSync:
    """Keeps the reader's stored settings in line with the configuration, for one connection."""

    def __init__(
        self, settings: EasyidentSettings, run: Run, warn: Callable[[str, str], object]
    ) -> None:
        self.values = parse_settings(_DEFAULTS)
        self.written: dict[str, str] = {}
        """The values written so far. They stand in for those not shown, such as `autostart`."""
        self._unknown: set[str] = set()
        self._get_works = False
        self._settings = settings
        self._run = run
        self._warn = warn

    async def ask(self, setting: str) -> str | None:
        """Returns one setting as `get` shows it, or None if the firmware does not show it."""
        try:
            text = await self._run(cmd.Get.checked({"setting": setting}))
        except (UnsupportedError, ReaderError):
            return None
        # A plain acknowledgement also carries a 0, so trust `get` only after another value.
        self._get_works |= text not in ("", _BARE_ACK)
        return text if text and self._get_works else None

    async def read(self, counters: Counters, saw_mismatch: bool) -> None:
        """Reads all settings. `saw_mismatch`: a tag line contradicted the previous reading."""
        listed, is_complete = await self._list(counters)
        shown = {name: strip_remark(text) for name, text in listed.items() if can_parse(name, text)}
        self._unknown = set(listed)
        for setting in _READ_WITH_GET:
            text = await self.ask(setting)
            if text is None or (text == _BARE_ACK and setting in shown):
                continue
            self._unknown.add(setting)
            if can_parse(setting, text):
                shown[setting] = strip_remark(text)
        if not is_complete:
            self._unknown |= _UNDETECTABLE | (_DETECTABLE if saw_mismatch else set())
        self._unknown -= {*shown, *self.written}
        self.values = parse_settings(_DEFAULTS | self.written | shown)
        if self.values.cc is False:
            advice = "a damaged request may be obeyed; call 'cc enabled=true'"
            self._warn("the reader does not verify the checksums of requests", advice)

    def differences(self, firmware: str | None) -> list[cmd.Setting]:
        """Returns the commands for the settings that differ or are unknown."""
        certain = parse_settings(self.values.text | dict.fromkeys(self._unknown, UNKNOWN))
        return list(_changes(self._settings, certain, firmware))

    async def write_differences(self, firmware: str | None) -> set[str]:
        """Writes the settings that differ or are unknown, and returns their names."""
        needed = list(_changes(self._settings, self.values, firmware))
        changed = set()
        for command in self.differences(firmware):
            name, text = command.shown()
            try:
                await self._run(command)
            except (UnsupportedError, ReaderError) as error:
                if command in needed:
                    self._warn("the reader did not accept a setting", f"{name} {text}: {error}")
            else:
                changed.add(name)
                self.note(command)
        return changed

    def note(self, command: cmd.Setting) -> None:
        """Records a setting that the reader has accepted."""
        name, text = command.shown()
        self.written[name] = text
        self.values = parse_settings(self.values.text | {name: text})

    def output(self) -> OutputFormat:
        """Returns the format of tag lines under these settings."""
        stored = self.values
        modes = (mode for mode, both in _TRIGGERS.items() if stored.dtrigger in both[0] + both[1])
        return OutputFormat(
            form=_short_form(stored),
            mode=next(modes, "cyclic"),
            technologies=self._settings.technologies,
            wordsel=stored.wordsel if isinstance(stored.wordsel, int) else None,
            is_mirrored=stored.dformat == 4,
            columns={technology: own for technology, own in stored.pollm.items() if own},
            round_time=self._settings.round_time,
        )

    async def _list(self, counters: Counters) -> tuple[dict[str, str], bool]:
        """Returns the rows of `mode`, and whether the list is known to be complete."""
        listed: dict[str, str] = {}
        with suppress(UnsupportedError, ReaderError):
            for _ in range(_MODE_ATTEMPTS):
                before = counters.bad_frames
                listed |= (await self._run(cmd.Mode())).text
                if counters.bad_frames == before or {*listed, "autostart"} >= _DEFAULTS.keys():
                    return listed, bool(listed)
        return listed, False


def _short_form(stored: StoredSettings) -> ShortForm:
    autostart = stored.text["autostart"]
    return ShortForm(
        header=stored.header is not False,
        check_digit=stored.lrc is not False,
        prefix=stored.prefix or b"",
        postfix=stored.postfix or b"",
        autostart=autostart if autostart in AUTOSTART_FORMATS else None,
    )


def _changes(
    settings: EasyidentSettings, stored: StoredSettings, firmware: str | None
) -> Iterator[cmd.Setting]:
    """Yields the commands that turn the stored settings into the configured ones."""
    if not stored.rf:
        yield cmd.Rf(enabled=True)
    readable = read_by(firmware)
    polled_now = set(stored.poll or ())
    # Keep a configured type on if it is on, even if the manual says this firmware lacks it.
    polled = tuple(
        one
        for one in TECHNOLOGIES
        if one in settings.technologies and one in {*readable, *polled_now}
    )
    if polled and polled_now & set(readable) != set(polled) & set(readable):
        yield cmd.Poll(technologies=polled)
    if stored.wordsel != (word := settings.wordsel or "off"):
        yield cmd.Wordsel.checked({"word": word})
    if stored.dformat != settings.dformat:
        yield cmd.Dformat(format=settings.dformat)
    columns = settings.pollm.columns()
    for technology in UID_REGISTER:
        if stored.pollm.get(technology) != (registers := columns.get(technology, ())):
            yield cmd.Pollm.checked({"technology": technology, "registers": registers})
    yield from _form_changes(settings, stored)
    long, short = _TRIGGERS[settings.mode or "cyclic"]
    by_format = {"long": long, "short": short}
    fitting = by_format.get("long" if columns else str(settings.format), long + short)
    if stored.dtrigger not in fitting:
        yield cmd.Dtrigger.checked({"trigger": fitting[0]})


def _form_changes(settings: EasyidentSettings, stored: StoredSettings) -> Iterator[cmd.Setting]:
    """The same for the short form. A setting that is not configured keeps the reader's value."""
    given = {
        name: value
        for name in ("header", "check_digit", "prefix", "postfix")
        if (value := getattr(settings, name)) is not None
    }
    form = replace(_short_form(stored), autostart=None, **given)
    if form.is_ambiguous:
        form = replace(form, header=True) if "postfix" in given else replace(form, postfix=b"")
    if stored.header != form.header:
        yield cmd.Header(enabled=form.header)
    if stored.lrc != form.check_digit:
        yield cmd.Lrc(enabled=form.check_digit)
    if stored.prefix != form.prefix:
        yield cmd.Prefix(data=form.prefix)
    if stored.postfix != form.postfix:
        yield cmd.Postfix(data=form.postfix)
    if stored.text["autostart"] != (autostart := settings.autostart or "off"):
        yield cmd.Autostart.checked({"format": autostart})
