"""One real daemon with a simulated reader for each family and mode, and what each reported."""

import asyncio
import signal
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from time import time

from readerd.testing import (
    BalluffProcessor,
    BalluffSimulator,
    EasyidentSimulator,
    ParsecSimulator,
    SchlegelSimulator,
    Wire,
)
from tests.support.events import time_of
from tests.support.process import daemon
from tests.support.waiting import brief, until

REPEATING = ["schlegel-cyclic", "easyident-cyclic"]
LISTENING = ["schlegel-listen", "easyident-listen"]
BOTH = ["schlegel-both", "easyident-both"]
ENTRY = ["schlegel-entry", "easyident-entry"]
EXIT = ["schlegel-exit", "easyident-exit"]
POLLED_SERIAL = ["schlegel-poll", "parsec"]
POLLED = [*POLLED_SERIAL, "balluff"]
TRACKING = REPEATING + BOTH + POLLED
"""The modes in which the reader can be asked, and a tag is present for as long as it rests."""
PUSHING = REPEATING + LISTENING + BOTH + ENTRY + EXIT

_SERIAL = {one.driver: one for one in (SchlegelSimulator, EasyidentSimulator, ParsecSimulator)}


class Door:
    """One simulated reader, with its events and a log of what the test did to it."""

    def __init__(self, mode, tcp, settings):
        family, _, option = mode.partition("-")
        self.mode = mode
        self.name = mode + "-tcp" * tcp
        self.events = []
        self._notes = []
        self._settings = dict(settings)
        if family == "balluff":
            self.simulator = BalluffSimulator(BalluffProcessor(modbus=tcp))
        else:
            self.simulator = _SERIAL[family](Wire(tcp=tcp))
        if option:
            self._settings |= {"listen_only": True} if option == "listen" else {"mode": option}

    def settings(self):
        return self.simulator.settings(**self._settings)

    def note(self, text):
        self._notes.append((time(), f"({text})"))

    def place(self, number=0):
        self.note(f"card {number} placed")
        return self.simulator.place(self.simulator.sample_card(number)).uid

    def remove(self):
        self.note("card removed")
        self.simulator.remove()

    def arrivals(self, number=0):
        uid = self.simulator.sample_card(number).uid
        return [one for one in self.events if one["kind"] == "arrived" and one["uid"] == uid]

    def last(self, event_type):
        """The kind of the latest `tag` or `reader` event."""
        return next((one["kind"] for one in self.events[::-1] if one["type"] == event_type), None)

    async def arrival(self, number=0, *, count=1):
        """Waits for the card's first arrival, or a later one."""
        await until(lambda: len(self.arrivals(number)) >= count)
        return self.arrivals(number)[count - 1]

    async def tap(self, number=0, seconds=0.5):
        """Returns the time of the removal."""
        self.place(number)
        await asyncio.sleep(seconds)
        self.remove()
        return time()

    def trace(self):
        lines = self._notes + [
            (time_of(one), brief(one) + (f" delay={one['delay']}" if one.get("delay") else ""))
            for one in self.events
        ]
        lines.sort(key=lambda line: line[0])
        return "".join(f"\n  {when - lines[0][0]:6.2f} {text}" for when, text in lines)


class Site:
    """Several doors, which go through the same scenario side by side."""

    def __init__(self, doors):
        self.doors = doors
        self.run = None

    def readers(self):
        return {door.name: door.settings() for door in self.doors}

    def take(self, event):
        for door in self.doors:
            if door.name == event.get("reader"):
                door.events.append(event)

    async def each(self, scenario):
        """Runs `scenario(door)` for all doors, and fails with the trace of each that failed."""
        results = await asyncio.gather(*map(scenario, self.doors), return_exceptions=True)
        failures = [
            f"{door.name}: {type(error).__name__} {str(error).partition(chr(10))[0][:100]}"
            + door.trace()
            for door, error in zip(self.doors, results, strict=True)
            if isinstance(error, BaseException)
        ]
        if failures:
            raise AssertionError("\n".join(["", *failures]))

    @asynccontextmanager
    async def daemon(self, folder, **more):
        """Runs the real process, from when all readers are online until it is killed."""

        async def follow():
            async for event in self.run:
                self.take(event)

        began = time()
        async with daemon(folder, self.readers(), **more) as self.run:
            following = asyncio.create_task(follow())
            try:
                await self.each(lambda door: until(lambda: _came_online(door, began)))
                yield
            finally:
                following.cancel()
                await asyncio.wait([following])

    def signal(self, number):
        self.run.process.send_signal(number)
        for door in self.doors:
            door.note(number.name)

    @contextmanager
    def process_stopped(self):
        self.signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.signal(signal.SIGCONT)

    @contextmanager
    def links_stalled(self):
        for door in self.doors:
            door.simulator.wire.stalled = True
            door.note("link stalled")
        yield
        for door in self.doors:
            door.simulator.wire.stalled = False
            door.note("link released")


def _came_online(door, since):
    return any(one["kind"] == "online" and time_of(one) > since for one in door.events)


@asynccontextmanager
async def site_of(pty=(), tcp=(), **settings):
    """A door for each of these modes, on a pty (Balluff: a file) or over TCP."""
    doors = [Door(mode, False, settings) for mode in pty]
    doors += [Door(mode, True, settings) for mode in tcp]
    async with AsyncExitStack() as stack:
        for door in doors:
            await stack.enter_async_context(door.simulator)
            if door.mode == "schlegel-listen":
                door.simulator.start_reporting()
        yield Site(doors)
