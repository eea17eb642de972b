"""The faults. They are dealt from a shuffled deck, so that even a short run has every kind."""

import asyncio
import random
import signal
from collections import defaultdict
from contextlib import contextmanager, suppress
from time import time

from readerd.testing import BalluffSimulator
from tests.soak.record import Span
from tests.support.waiting import until

_BETWEEN_FAULTS = (0.2, 0.9)
# Most faults end before the daemon can call the reader offline; the long ones outlast that.
_SHORT, _LONG = (0.3, 2.0), (4.0, 9.0)
_NOISE_TIME = 0.5
_AMBUSH_PATIENCE = 4.0


class Storm:
    def __init__(self, stations, daemon, broker, resumer, record):
        self._stations = stations
        self._daemon = daemon
        self._broker = broker
        self._resumer = resumer
        self._record = record
        self._chance = random.Random(f"{record.seed} storm")
        self._deck = []
        self._turns = defaultdict(asyncio.Lock)
        """One fault at a time on each link, and on the daemon, its disk, and each consumer."""

    async def wave(self, seconds, *, deadly):
        """Begins faults for this long, and returns when the last is over."""
        chance, elapsed = self._chance, 0.0
        async with asyncio.TaskGroup() as faults:
            if deadly:
                faults.create_task(self._deaths(seconds, random.Random(chance.random())))
            while elapsed < seconds:
                self._deck = self._deck or self._shuffled()
                fault, turn = self._deck.pop()
                station, own = chance.choice(self._stations), random.Random(chance.random())
                faults.create_task(self._in_turn(turn or station.link, fault, station, own))
                elapsed += (pause := chance.uniform(*_BETWEEN_FAULTS))
                await asyncio.sleep(pause)

    def _shuffled(self):
        twice = [self._unplug, self._cut_power, self._add_noise, self._garble] * 2
        deck = [(fault, None) for fault in (*twice, self._delay_replies, self._lose_reply)]
        deck += [
            (self._reload, "daemon"),
            (self._reload, "daemon"),
            (self._fill_disk, "disk"),
            (self._lose_broker, "broker"),
            (self._stop_subscriber, "subscriber"),
        ]
        self._chance.shuffle(deck)
        return deck

    async def _in_turn(self, turn, fault, station, chance):
        async with self._turns[turn]:
            await fault(station, chance)

    @contextmanager
    def _span(self, kind, stations=()):
        span = Span(kind, [one.name for one in stations], time(), 0.0)
        try:
            yield
        finally:
            span.end = time()
            self._record.spans.append(span)

    def _sharing_link(self, station):
        return [one for one in self._stations if one.link == station.link]

    async def _last(self, chance):
        await asyncio.sleep(chance.uniform(*(_LONG if chance.random() < 0.2 else _SHORT)))

    async def _ambush(self, stations, action=lambda: None):
        """Returns in the midst of a transaction on one of these readers, if one comes soon."""
        sprung = asyncio.Event()

        def spring():
            if not sprung.is_set():
                sprung.set()
                action()

        for station in stations:
            station.in_next_transaction.append(spring)
        with suppress(TimeoutError):
            await asyncio.wait_for(sprung.wait(), _AMBUSH_PATIENCE)
        spring()

    async def _deaths(self, seconds, chance):
        await asyncio.sleep(chance.uniform(0, seconds / 2))
        # The first is a kill; a second may strike a daemon that has only just started.
        for how in [signal.SIGKILL, *chance.choice([[], [signal.SIGKILL], [signal.SIGTERM]])]:
            if chance.random() < 0.5:
                await self._ambush(self._stations)
            async with self._turns["daemon"]:
                with self._span("kill" if how == signal.SIGKILL else "stop", self._stations):
                    await self._daemon.stop(how)
                    await asyncio.sleep(chance.uniform(0, 1))
                    await self._daemon.start()
            await asyncio.sleep(chance.uniform(0, 2))

    async def _reload(self, station, chance):
        daemon, change = self._daemon, chance.choice(["none", "bad", "setting", "removal"])
        with self._span("reload", [station] if change in ("setting", "removal") else []):
            if change == "bad":
                daemon.config.write_text("readers: [")
                await daemon.reload(answer="not reloaded")
            elif change == "setting":
                is_longer = station.options.get("hold") == "600ms"
                station.options["hold"] = "500ms" if is_longer else "600ms"
            elif change == "removal":
                daemon.configure(without=station)
                await daemon.reload()
                await asyncio.sleep(chance.uniform(*_SHORT))
            daemon.configure()
            await daemon.reload()

    async def _fill_disk(self, _, chance):
        with self._span("full disk"):
            self._daemon.fill_disk(True)
            await asyncio.sleep(chance.uniform(1, 6))
            self._daemon.fill_disk(False)

    async def _lose_broker(self, _, chance):
        freezes, stops = chance.choice([(True, False), (False, True), (True, True)])
        with self._span("broker stop" if stops else "broker freeze"):
            if freezes:
                self._broker.freeze()
                await self._last(chance)
            stopping = asyncio.create_task(self._broker.stop()) if stops else None
            await asyncio.sleep(0)  # so that the signal is waiting when it thaws
            if freezes:
                self._broker.thaw()
            if stopping:
                await stopping
                await asyncio.sleep(chance.uniform(*_SHORT))
                await self._broker.start()

    async def _stop_subscriber(self, _, chance):
        with self._span("subscriber away"):
            await self._resumer.stop()
            await self._last(chance)
            self._resumer.start()

    async def _unplug(self, station, chance):
        if chance.random() < 0.3:
            await self._ambush([station])
        with self._span("unplug", self._sharing_link(station)):
            await station.simulator.unplug()
            await self._last(chance)
            await station.simulator.plug()

    async def _cut_power(self, station, chance):
        if chance.random() < 0.3:
            await self._ambush([station])
        is_head = isinstance(station.simulator, BalluffSimulator)
        with self._span("power cut", self._sharing_link(station) if is_head else [station]):
            station.simulator.power_off()
            await self._last(chance)
            station.simulator.power_on()

    async def _delay_replies(self, station, chance):
        simulator = station.simulator
        if chance.random() < 0.5:
            await self._ambush([station])
        with self._span("late replies", self._sharing_link(station)):
            if isinstance(simulator, BalluffSimulator):
                simulator.stall()
                await self._last(chance)
                simulator.stall(False)
            else:
                simulator.wire.delay = delay = chance.uniform(0.2, 2.5)
                await asyncio.sleep(chance.uniform(*_SHORT))
                simulator.wire.delay = 0.0
                await asyncio.sleep(delay)

    async def _garble(self, station, chance):
        simulator = station.simulator
        if isinstance(simulator, BalluffSimulator):
            await self._add_noise(station, chance)
            return
        with suppress(TimeoutError):  # only frames that hold a uid can turn into a phantom
            await until(lambda: simulator.cards, _AMBUSH_PATIENCE)
        with self._span("long noise", self._sharing_link(station)):
            for _ in range(chance.randint(5, 40)):
                if chance.random() < 0.5:
                    simulator.wire.inject(chance.randbytes(chance.randint(1, 200)))
                with station.damaging(chance.randrange(3), chance):
                    await asyncio.sleep(0.05)

    async def _add_noise(self, station, chance):
        """As little as a reader that repeats itself, or is polled, has to ride out."""
        simulator = station.simulator
        with self._span("noise", self._sharing_link(station)):
            if isinstance(simulator, BalluffSimulator):
                simulator.processor.torn = True
                await asyncio.sleep(chance.uniform(*_SHORT))
                simulator.processor.torn = False
                return
            if is_burst := chance.random() < 0.4:
                simulator.wire.inject(chance.randbytes(chance.randint(1, 60)))
            simulator.wire.split = chance.choice([None, 3, 7])
            with station.damaging(0 if is_burst else 1, chance):
                await asyncio.sleep(_NOISE_TIME)
            simulator.wire.split = None

    async def _lose_reply(self, station, chance):
        simulator = station.simulator
        if isinstance(simulator, BalluffSimulator):
            await self._add_noise(station, chance)
            return
        start = []

        def lose():
            start.append(time())
            simulator.wire.drop = 1

        await self._ambush([station], lose)
        await asyncio.sleep(_NOISE_TIME)
        simulator.wire.drop = 0
        names = [one.name for one in self._sharing_link(station)]
        self._record.spans.append(Span("lost reply", names, start[0], time()))
