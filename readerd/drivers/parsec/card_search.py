"""The reader's mode, and finding the cards in its field.

A card with a random uid draws a new one whenever it loses power, so the field stays on: cards are
halted and woken instead.
"""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Literal

from readerd.cards.identify import type_a_tag
from readerd.command import R
from readerd.drivers.access import require_uid
from readerd.drivers.parsec import commands as cmd
from readerd.drivers.parsec.commands.base import BlockExchange, Mode
from readerd.drivers.parsec.commands.general import TICK
from readerd.drivers.parsec.commands.type_a import INCOMPLETE_UID, cascade
from readerd.drivers.parsec.exchange import Exchange
from readerd.drivers.parsec.settings import Technology
from readerd.drivers.parsec.statuses import NO_CARD
from readerd.errors import CardError, NoCardError, ReaderError, UnsupportedError
from readerd.events import Tag

MAX_CARDS = 8
TIMER_MARGIN = 0.002
"""Added to each minimum wait, because the timers of uvloop can fire a millisecond early."""
_POWER_UP, _POWER_DOWN = 0.005 + TIMER_MARGIN, 0.01 + TIMER_MARGIN
_LONGEST_CARD_TIME = 0xFFFF * TICK
_SLOTS: Literal[8] = 8
_SLOT_ROUNDS = 4
_WAKE_ALL, _WAKE_IDLE, _HALT = cmd.ActivateA(), cmd.ActivateA(cards="idle"), cmd.HaltA()


class RadioField:
    """Runs a reader's commands, and tracks its mode and the state of the cards in its field."""

    def __init__(self, exchange: Exchange, power: Literal["high", "low"]) -> None:
        self._mode: Mode | None = None
        """None if the mode, and whether the field is on, are unknown."""
        self._needs_reset = False
        """A card may be in ISO 14443-4, where it ignores every request."""
        self.holds_ultralight = False
        self.card_time: float | None = None
        """The last SetTimeOut that the reader is known to hold."""
        self._halted: dict[str, Tag] = {}
        """The type A cards that polling has halted."""
        self.was_garbled = False
        """A card answered the last poll, but could not be read."""
        self._exchange = exchange
        self._power = power
        self._is_selected = False

    async def run(self, command: cmd.ParsecCommand[R], *, switch: bool = True) -> R:
        """Runs a command. With `switch`, it first sets a mode that suits the command.

        Raises the errors of `Exchange.run`.
        """
        if switch and command.MODES and self._mode not in command.MODES:
            await self.use(command.MODES[0])
        card_time = 0.0
        if isinstance(command, BlockExchange):
            card_time = _LONGEST_CARD_TIME if self.card_time is None else self.card_time
        self._needs_reset |= isinstance(command, cmd.Rats | cmd.Attrib | BlockExchange)
        self._is_selected |= isinstance(command, cmd.ActivateA | cmd.RequestA)
        try:
            result = await self._exchange.run(command, card_time)
        except CardError:
            raise
        except BaseException:
            self.invalidate()
            raise
        if isinstance(command, cmd.SetTimeout):
            self.card_time = command.seconds
        elif isinstance(command, cmd.CascSelectA):
            self.holds_ultralight = not result
        elif isinstance(result, Tag):
            self.holds_ultralight = result.product == "mifare_ultralight"
        return result

    @property
    def is_clean(self) -> bool:
        """Whether the reader's mode is known and all cards are idle."""
        return not (self._halted or self._needs_reset or self._mode is None)

    def note_deselected(self) -> None:
        """Notes that the card has left ISO 14443-4, so the field need not be switched off."""
        self._needs_reset = False

    def invalidate(self) -> None:
        """Forgets the reader's mode, because the reader may have restarted."""
        self._mode = self.card_time = None

    async def use(self, mode: Mode) -> None:
        """Sets the mode and switches the field on, unless that is known to be done."""
        if self._mode != mode:
            await self.run(cmd.Init(mode=mode, field=self._power))
            await asyncio.sleep(_POWER_UP)
            self._mode = mode

    async def restart(self, mode: Mode) -> None:
        """Switches the field off and on, which makes every card idle."""
        self._mode, self._needs_reset = None, True
        await self.run(cmd.Init(field="off"))
        await asyncio.sleep(_POWER_DOWN)
        await self.use(mode)
        self._needs_reset = self._is_selected = False
        self._halted.clear()

    async def poll(
        self, technology: Technology, present: Iterable[Tag], on_tag: Callable[[Tag], None]
    ) -> list[Tag]:
        """Returns the cards of one technology. `present` are the tags to look for by uid too.

        `on_tag` gets each type A card as soon as it answers, before the rest of the poll.
        """
        await self._prepare(technology)
        self.was_garbled = False
        return await (
            self._poll_a(present, on_tag) if technology == "iso14443a" else self._poll_b()
        )

    async def find(self, mode: Mode, uid: str | None) -> Tag:
        """Selects the card `uid`, or any card if that is None. Raises NoCardError.

        If only another card is there, it returns that one.
        """
        await self._prepare(mode)
        try:
            if mode != "iso14443b":
                return await self._find_a(uid)
            if tags := await self._poll_b():
                return next((tag for tag in tags if tag.uid == uid), tags[0])
            raise NoCardError("no card is on the reader", code=NO_CARD)
        except NoCardError:
            self.invalidate()
            raise

    async def select(self, mode: Mode, uid: str) -> Tag:
        """Selects the card `uid`. Raises NoCardError or WrongCardError."""
        tag = await self.find(mode, uid)
        require_uid(tag, uid)
        return tag

    async def _prepare(self, mode: Mode) -> None:
        await (self.restart(mode) if self._needs_reset else self.use(mode))

    async def _poll_a(self, present: Iterable[Tag], on_tag: Callable[[Tag], None]) -> list[Tag]:
        found: dict[str, Tag] = {}
        try:
            tag = await self._wake(_WAKE_ALL)
            while tag.uid not in found and len(found) < MAX_CARDS:
                found[tag.uid] = self._halted[tag.uid] = tag
                on_tag(tag)
                await self._halt()
                tag = await self._wake(_WAKE_IDLE)
        except NoCardError:
            if not found:
                self._halted.clear()
                return []
        except CardError:
            self.was_garbled = True
        # Select the missing cards by uid: a halted card that loses the anticollision halts again.
        known = {tag.uid: tag for tag in present if tag.technology == "iso14443a"} | self._halted
        for uid, tag in known.items():
            if uid not in found and len(found) < MAX_CARDS:
                with suppress(CardError, UnsupportedError):
                    await self._select_by_uid(uid)
                    found[uid] = tag
                    await self._halt()
        self._halted = found
        return list(found.values())

    async def _find_a(self, uid: str | None) -> Tag:
        tag = await self._wake(_WAKE_ALL)
        if uid is None or uid == tag.uid:
            return tag
        if len(self._halted) < MAX_CARDS:
            self._halted[tag.uid] = tag
        await self._halt()
        with suppress(CardError, UnsupportedError, ValueError):
            called = await self._select_by_uid(uid)
            return self._halted.get(uid, called)
        return tag

    async def _select_by_uid(self, uid: str) -> Tag:
        """Selects exactly this card. Raises ValueError for a uid that no type A card can have."""
        number = bytes.fromhex(uid)
        type_a_tag(number, 0, 0)
        atqa = sak = 0
        try:
            atqa = await self._wake(cmd.RequestA())
        except NoCardError:
            raise
        except CardError:  # the cards' ATQAs differ
            pass
        for level, part in enumerate(cascade(number), 1):
            values = {"uid": part, "level": level}
            if await self.run(cmd.CascAnticollisionA.checked(values | {"bits": 32})) != part:
                raise NoCardError("only another card answers")
            sak = await self.run(cmd.CascSelectA.checked(values))
        if sak & INCOMPLETE_UID:
            raise NoCardError("only a card with a longer UID answers")
        return type_a_tag(number, atqa, sak)

    async def _wake(self, request: cmd.ParsecCommand[R]) -> R:
        """Sends a request; twice if a card is selected, because that card ignores the first."""
        if self._is_selected:
            with suppress(NoCardError):
                return await self.run(request)
        try:
            return await self.run(request)
        except NoCardError:
            self._is_selected = False
            raise

    async def _halt(self) -> None:
        """Halts the selected card.

        If that fails, the card stays selected, which `_wake` handles.
        """
        with suppress(CardError, ReaderError, UnsupportedError):
            await self.run(_HALT)
            self._is_selected = False

    async def _poll_b(self) -> list[Tag]:
        """Leaves the cards ready for Attrib, in which state they answer the next request too."""
        try:
            return [await self.run(cmd.RequestB())]
        except NoCardError:
            return []
        except CardError:
            self.was_garbled = True
            found = await self._resolve_collision_b()
        with suppress(CardError):
            await self.run(cmd.RequestB())
        return found[:MAX_CARDS]

    async def _resolve_collision_b(self) -> list[Tag]:
        found = []
        markers = [cmd.SlotMarker(slot=slot) for slot in range(2, _SLOTS + 1)]
        for _ in range(_SLOT_ROUNDS):
            collided = False
            for request in (cmd.RequestB(cards="idle", slots=_SLOTS), *markers):
                try:
                    found.append(await self.run(request))
                    await self.run(cmd.HaltB(pupi=bytes.fromhex(found[-1].uid)))
                except CardError as error:
                    collided |= not isinstance(error, NoCardError)
            if not collided:
                break
        return found
