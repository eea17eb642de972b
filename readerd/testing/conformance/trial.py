"""A hub on one simulator, whose events are checked against the rules of presence."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import Any

from readerd.api.hub import Hub, Reader
from readerd.embedded import start
from readerd.events import Event, ReaderEvent, TagEvent
from readerd.testing.cards.base import SimulatedCard
from readerd.testing.simulator import Simulator

_NAME = "reader"
_ONE_TRY = 1.0


def require(condition: object, message: str) -> None:
    if not condition:
        raise AssertionError(message)


class Trial:
    """Runs the hub, moves cards and collects the events, for one check."""

    def __init__(self, simulator: Simulator, settings: Mapping[str, Any], timeout: float) -> None:
        self.simulator = simulator
        self.is_online: bool | None = None
        self.arrivals: list[TagEvent] = []
        self.departures: list[TagEvent] = []
        self._settings = settings
        self._timeout = timeout
        self._placed: set[str] = set()
        self._present: set[str] = set()
        self._hub: Hub | None = None
        self._violation: str | None = None
        self._new_event = asyncio.Event()

    @asynccontextmanager
    async def running(self, *, wait: bool = True, **settings: Any) -> AsyncIterator[Reader]:
        """Starts the hub and, with `wait`, waits until the reader is online."""
        entry = self.simulator.settings(**{**self._settings, **settings})
        following = None
        try:
            async with start({"readers": {_NAME: entry}}) as hub:
                self._hub = hub
                following = asyncio.create_task(self._follow(hub))
                if wait:
                    await self.until_online()
                yield hub.reader(_NAME)
            await asyncio.wait_for(following, self._timeout)
        finally:
            if following:
                following.cancel()
        require(not self._violation, str(self._violation))
        require(not self._present, f"no departure followed the arrival of {self._present}")

    def place(self, number: int) -> SimulatedCard:
        """Places the sample card with this number."""
        card = self.simulator.sample_card(number)
        self._placed.add(card.uid)
        return self.simulator.place(card)

    async def arrive(self, number: int) -> TagEvent:
        """Places a card, and waits for its arrival."""
        count, card = len(self.arrivals), self.place(number)
        await self.until(lambda: self._has_arrived(card, count), f"{card.uid} did not arrive")
        return self.arrivals[-1]

    async def depart(self) -> TagEvent:
        """Removes the card that arrived last, and waits for its departure."""
        self.simulator.remove()
        uid = self.arrivals[-1].uid
        await self.until(lambda: uid not in self._present, f"{uid} did not depart")
        return self.departures[-1]

    async def reports_again(self, after: str) -> None:
        """Presents a card as a person would, again and again until it is noticed."""
        count = len(self.arrivals)
        for _ in range(max(1, round(self._timeout / _ONE_TRY))):
            self.simulator.remove()
            card = self.place(9)
            if await self.within(_ONE_TRY, lambda: self._has_arrived(card, count)):  # noqa: B023
                return
        await self._fail(f"no tag arrives after {after}")

    async def until_online(self) -> None:
        """Waits for `online`. Raises AssertionError after the timeout."""
        await self.until(lambda: self.is_online, "the reader did not come online")

    async def until_offline(self) -> None:
        """Waits for `offline`. Raises AssertionError after the timeout."""
        await self.until(lambda: self.is_online is False, "the reader did not go offline")

    async def until(self, condition: Callable[[], object], message: str) -> None:
        """Waits for the condition. Raises AssertionError with `message` after the timeout."""
        if not await self.within(self._timeout, condition):
            await self._fail(message)

    async def within(self, seconds: float, condition: Callable[[], object]) -> bool:
        """Returns whether the condition is met in time. Raises AssertionError on a bad event."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not (self._violation or condition()):
                    self._new_event.clear()
                    await self._new_event.wait()
        require(not self._violation, str(self._violation))
        return bool(condition())

    def _has_arrived(self, card: SimulatedCard, since: int) -> bool:
        return any(event.uid == card.uid for event in self.arrivals[since:])

    async def _fail(self, message: str) -> None:
        cause = (await self._hub.status()).readers[0].reason if self._hub else None
        raise AssertionError(f"{message} (offline: {cause})" if cause else message)

    async def _follow(self, hub: Hub) -> None:
        async with hub.subscribe(since=0) as events:
            async for event in events:
                self._violation = self._violation or self._record(event)
                self._new_event.set()

    def _record(self, event: Event) -> str | None:
        """Records the event, and returns a message if it breaks a rule."""
        match event:
            case ReaderEvent(kind=kind, reason=reason):
                self.is_online = kind == "online"
                if reason and reason.startswith("a fault in the driver"):
                    return reason
            case TagEvent(kind="arrived", uid=uid):
                self.arrivals.append(event)
                self._present.add(uid)
                if uid not in self._placed:
                    return f"a phantom tag arrived: {uid!r}; placed were {sorted(self._placed)}"
            case TagEvent(kind="departed", uid=uid):
                self.departures.append(event)
                self._present.discard(uid)
        return None
