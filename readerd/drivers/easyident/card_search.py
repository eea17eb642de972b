"""Finds the tag for a transaction, while the reader's polling is stopped."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from readerd.cards.low_frequency import SERIAL_NUMBER, UID_REGISTER
from readerd.command import R
from readerd.drivers.easyident import commands as cmd
from readerd.drivers.easyident.exchange import Exchange
from readerd.drivers.easyident.output_format import UNKNOWN
from readerd.drivers.easyident.sightings import TagLineHandler
from readerd.drivers.easyident.stored_settings import SHORT, WHILE_THERE, SettingsSync
from readerd.errors import CardError, NoCardError, UnsupportedError
from readerd.events import Tag
from readerd.values import to_hex

# Each search outside mode `cyclic` writes `dtrigger` twice, and the reader stores it in memory that
# wears out. After this many searches on a connection, the changed value is left in place.
_RESTORED_SEARCHES = 3


class CardSearch:
    """Finds a tag with commands, or by letting the reader poll for a moment.

    Commands reach one tag type at a time, and never an EM4100 or a Hitag-2 with an unknown
    password. Polling finds those too.
    """

    def __init__(self, exchange: Exchange, stored: SettingsSync, lines: TagLineHandler) -> None:
        self.exchange = exchange
        self._stored = stored
        self._lines = lines
        self._forced_searches = 0
        self._keeps_repeating = False

    @property
    def trigger(self) -> int:
        """The value that the reader's `dtrigger` should have now."""
        configured = self._stored.values.dtrigger or 0
        return configured & ~SHORT | WHILE_THERE if self._lines.repeat_forced else configured

    async def run_on(self, technology: str, command: cmd.EasyidentCommand[R]) -> R:
        """Selects the tag type if needed, and runs the command."""
        if self.exchange.selected != technology:
            await self.exchange.run(cmd.Sel.checked({"technology": technology}))
        return await self.exchange.run(command)

    async def ask_uid(self, technology: str) -> str:
        """Returns the uid of the tag of this type. Raises CardError if none answers."""
        if technology == "em4150":
            return to_hex(await self.run_on(technology, cmd.Rd(address=SERIAL_NUMBER)))
        if technology == "hitag1":
            try:
                return await self.run_on(technology, cmd.SetCc())
            except (CardError, UnsupportedError):
                # The manual also opens a Hitag-1 with `auth`.
                with suppress(CardError, UnsupportedError):
                    return (await self.run_on(technology, cmd.Auth())).uid
                raise
        return (await self.run_on(technology, cmd.Auth())).uid

    async def find(self) -> Tag:
        """Returns the tag, with its true uid if a command can read it. Raises NoCardError."""
        failure = NoCardError("no card is on the reader")
        last = self._lines.last_tag
        if tag := await self._find_by_command(
            [last.technology if last else self.exchange.selected], failure
        ):
            return tag
        seen = await self.poll_for_tag()
        if seen is None:
            # The reader may not have been repeating, and an autostart line names no type.
            is_autostart = self._lines.output.form.autostart
            if is_autostart and (tag := await self._find_by_command(["em4150"], failure)):
                return tag
            raise failure
        is_known = seen.technology != UNKNOWN
        candidates = [seen.technology] if is_known else self._lines.output.technologies
        return await self._find_by_command(list(candidates), failure) or seen

    async def poll_for_tag(self) -> Tag | None:
        """Lets the reader poll until it reports a tag. Returns None if it reports none in time."""
        output = self._lines.output
        # With autostart, a repeat looks like an entry or exit, so repeating cannot be left on.
        may_force = not output.form.autostart or self._forced_searches < _RESTORED_SEARCHES
        if output.mode != "cyclic" and may_force and not self._lines.repeat_forced:
            self._forced_searches += 1
            self._lines.repeat_forced, self._keeps_repeating = True, False
            await self._set_trigger(self.trigger)
            self._keeps_repeating = self._forced_searches > _RESTORED_SEARCHES
        with self._watching() as reported:
            await self.start_polling()
            await self._wait_one_round(reported)
            await self.exchange.run(cmd.Login())
        return self._lines.last_tag if reported.is_set() else None

    async def restore_and_listen(self) -> bool:
        """As `restore`, and returns whether the reader reports a tag in its first round."""
        with self._watching() as reported:
            await self.restore()
            await self._wait_one_round(reported)
        return reported.is_set()

    def abort(self) -> None:
        """Ends the search and any card command at once, for a shutdown."""
        self.exchange.abort()
        if self._lines.on_tag:
            self._lines.on_tag()

    async def restore(self, final: bool = False) -> None:
        """Restarts polling. First restores `dtrigger`, unless it is left in place until `final`."""
        if self._lines.repeat_forced and (final or not self._keeps_repeating):
            self._keeps_repeating = False
            await self._set_trigger(self._stored.values.dtrigger or 0)
            self._lines.repeat_forced = False
        await self.start_polling()

    async def start_polling(self) -> None:
        """Sends `logout`, after which the reader may announce a resting tag again."""
        self._lines.expect_announcement(cmd.Logout.TIMEOUT + 2 * self.exchange.line_time)
        await self.exchange.run(cmd.Logout())
        self._lines.expect_announcement(self.exchange.line_time)

    @contextmanager
    def _watching(self) -> Iterator[asyncio.Event]:
        """Yields an event that is set when the reader reports a tag."""
        reported = asyncio.Event()
        self._lines.on_tag = reported.set
        try:
            yield reported
        finally:
            self._lines.on_tag = None

    async def _wait_one_round(self, reported: asyncio.Event) -> None:
        with suppress(TimeoutError):
            wait = self._lines.output.round_time + self.exchange.line_time
            await asyncio.wait_for(reported.wait(), wait)

    async def _set_trigger(self, trigger: int) -> None:
        await self.exchange.run(cmd.Dtrigger.checked({"trigger": trigger}))

    async def _find_by_command(
        self, technologies: list[str | None], failure: NoCardError
    ) -> Tag | None:
        for technology in technologies:
            if technology in UID_REGISTER and technology in self._lines.output.technologies:
                try:
                    return Tag(await self.ask_uid(technology), technology)
                except CardError as error:
                    failure.code = error.code
                except UnsupportedError:
                    continue
        return None
