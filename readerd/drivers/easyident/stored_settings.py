"""The reader's stored settings. They outlive a power cut, so only what differs is written."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from readerd.cards.low_frequency import UID_REGISTER
from readerd.command import R
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.listings import (
    StoredSettings,
    is_legible,
    parse_settings,
    plain,
    pollm_name,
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
# What holds for firmware that lacks a setting.
_WITHOUT = {
    **dict.fromkeys(("header", "lrc", "rf"), "on"),
    **dict.fromkeys(("prefix", "postfix", "wordsel", "dformat", "autostart"), "off"),
    **dict.fromkeys(map(pollm_name, UID_REGISTER), "off"),
    "poll": ",".join(TECHNOLOGIES),
    "dtrigger": "0",
}
# The rows of `mode` have no sum, so `get` is asked wherever it can tell.
_ASKED = ("sel", "poll", "wordsel", "header", "lrc", "dtrigger", "dformat")
_MODE_ATTEMPTS = 3
# If a reader does not show these, only a write makes sure: no tag line would betray them.
_INVISIBLE = {"wordsel", "dformat", "dtrigger"}
# These are taken to be the factory's until a line does not fit.
_VISIBLE = {"header", "lrc", "prefix", "postfix", *map(pollm_name, UID_REGISTER)}
_BARE = "0"


class Run(Protocol):
    def __call__(self, command: cmd.EasyidentCommand[R], /) -> Awaitable[R]: ...


class SettingsSync:
    """One connection's knowledge of the stored settings."""

    def __init__(
        self, settings: EasyidentSettings, run: Run, warn: Callable[[str, str], object]
    ) -> None:
        self.values = parse_settings(_WITHOUT)
        self.written: dict[str, str] = {}
        """Stands in for what the reader does not show, as none shows `autostart`."""
        self._unsure: set[str] = set()
        self._get_tells = False
        self._settings = settings
        self._run = run
        self._warn = warn

    async def ask(self, setting: str) -> str | None:
        """None if the firmware cannot tell."""
        try:
            text = await self._run(cmd.Get.checked({"setting": setting}))
        except (UnsupportedError, ReaderError):
            return None
        # A bare acknowledgement carries a 0 too.
        self._get_tells |= text not in ("", _BARE)
        return text if text and self._get_tells else None

    async def read(self, counters: Counters, saw_mismatch: bool) -> None:
        """`saw_mismatch`: a tag line has not fitted what was read before."""
        listed, is_complete = await self._list(counters)
        shown = {name: plain(text) for name, text in listed.items() if is_legible(name, text)}
        self._unsure = set(listed)
        for setting in _ASKED:
            text = await self.ask(setting)
            if text is None or (text == _BARE and setting in shown):
                continue
            self._unsure.add(setting)
            if is_legible(setting, text):
                shown[setting] = plain(text)
        if not is_complete:
            self._unsure |= _INVISIBLE | (_VISIBLE if saw_mismatch else set())
        self._unsure -= {*shown, *self.written}
        self.values = parse_settings(_WITHOUT | self.written | shown)
        if self.values.cc is False:
            advice = "a damaged request may be obeyed; call 'cc enabled=true'"
            self._warn("the reader does not check the sums of requests", advice)

    async def write_differences(self, firmware: str | None) -> set[str]:
        """Writes what differs from the configuration, or may. Returns the names written."""
        needed = list(_changes(self._settings, self.values, firmware))
        surely = parse_settings(self.values.text | dict.fromkeys(self._unsure, UNKNOWN))
        changed = set()
        for command in list(_changes(self._settings, surely, firmware)):
            name, text = command.shown()
            try:
                await self._run(command)
            except (UnsupportedError, ReaderError) as error:
                if command in needed:
                    self._warn("the reader goes on without a setting", f"{name} {text}: {error}")
            else:
                changed.add(name)
                self.note(command)
        return changed

    def note(self, command: cmd.Setting) -> None:
        """The reader has taken this setting."""
        name, text = command.shown()
        self.written[name] = text
        self.values = parse_settings(self.values.text | {name: text})

    def output(self) -> OutputFormat:
        stored = self.values
        modes = (mode for mode, both in _TRIGGERS.items() if stored.dtrigger in both[0] + both[1])
        return OutputFormat(
            form=_short_form(stored),
            mode=next(modes, "cyclic"),
            technologies=self._settings.technologies,
            wordsel=stored.wordsel if isinstance(stored.wordsel, int) else None,
            is_mirrored=stored.dformat == 4,
            columns={technology: own for technology, own in stored.pollm.items() if own},
        )

    async def _list(self, counters: Counters) -> tuple[dict[str, str], bool]:
        """The rows of `mode`, and whether the firmware surely lacks what is not among them."""
        listed: dict[str, str] = {}
        with suppress(UnsupportedError, ReaderError):
            for _ in range(_MODE_ATTEMPTS):
                before = counters.bad_frames
                listed |= (await self._run(cmd.Mode())).text
                if counters.bad_frames == before or {*listed, "autostart"} >= _WITHOUT.keys():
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
    if not stored.rf:
        yield cmd.Rf(enabled=True)
    readable = read_by(firmware)
    polled_now = set(stored.poll or ())
    # The manual's list of versions is no reason to switch off a type that is wanted.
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
    """What the configuration leaves open stays as the reader has it."""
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
