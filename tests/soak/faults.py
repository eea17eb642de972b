"""The faults. They are taken from a shuffled list, so that even a short run has every kind."""

import asyncio
import random
import signal
from collections import defaultdict
from contextlib import contextmanager, suppress
from functools import partial
from time import time

from readerd.testing import BalluffSimulator
from tests.soak.peers import FAILURES
from tests.soak.record import Span
from tests.support.waiting import until

_BETWEEN_FAULTS = (0.2, 0.9)
# Most faults end before the daemon can call the reader offline; the long ones outlast that.
_SHORT, _LONG = (0.3, 2.0), (4.0, 9.0)
_BRIEF = (0.1, 0.95)
_NOISE_TIME = 0.5
_LONGEST_TIMEOUT = 2.0
_MAX_WAIT = 4.0


class FaultInjector:
    """Causes the faults, and records a span for each."""

    def __init__(self, stations, daemon, broker, peers, resumer, record):
        self._stations = stations
        self._daemon = daemon
        self._broker = broker
        self._peers = peers
        self._resumer = resumer
        self._record = record
        self._rng = random.Random(f"{record.seed} faults")
        self._pending = []
        self._locks = defaultdict(asyncio.Lock)
        """One fault at a time on each link, and on the daemon, its disk, and each consumer."""

    async def wave(self, seconds, *, with_restarts):
        """Begins faults for this long, and returns when the last is over."""
        rng, elapsed = self._rng, 0.0
        async with asyncio.TaskGroup() as faults:
            if with_restarts:
                faults.create_task(self._restarts(seconds, random.Random(rng.random())))
            while elapsed < seconds:
                self._pending = self._pending or self._shuffled()
                fault, lock, stations = self._pending.pop()
                station, own = rng.choice(stations), random.Random(rng.random())
                faults.create_task(self._run_locked(lock or station.link, fault, station, own))
                elapsed += (pause := rng.uniform(*_BETWEEN_FAULTS))
                await asyncio.sleep(pause)

    def _shuffled(self):
        """Each fault with its lock, if that is not the link's, and the stations that it may hit."""
        stations = self._stations
        converters = [one for one in stations if one.has_converter]
        pushing = [one for one in stations if not one.is_polled]
        noisy = [one for one in stations if one.has_noise]
        switching = [one for one in stations if "allow" in one.options]
        noises = [self._add_noise, self._garble] * 2 + [self._delay_replies, self._lose_reply]
        faults = [
            *((fault, None, stations) for fault in [self._unplug, self._cut_power] * 2),
            *((fault, None, noisy) for fault in noises),
            *((partial(self._fail_peer, peer), peer.name, stations) for peer in self._peers),
            (self._cut_power_briefly, None, switching),
            (self._stall_converter, None, converters),
            (self._stall_converter, None, converters),
            (self._cut_power_briefly, None, stations),
            (self._cut_power_briefly, None, pushing),
            (self._cut_line, None, converters),
            (self._reload, "daemon", stations),
            (self._reload, "daemon", stations),
            (self._stop_process, "daemon", stations),
            (self._fill_disk, "disk", stations),
            (self._lose_broker, "broker", stations),
            (self._stop_subscriber, "subscriber", stations),
        ]
        self._rng.shuffle(faults)
        return faults

    async def _run_locked(self, lock, fault, station, rng):
        async with self._locks[lock]:
            await fault(station, rng)

    @contextmanager
    def _span(self, kind, stations=(), peer=None):
        span = Span(kind, [one.name for one in stations], time(), 0.0, peer)
        try:
            yield
        finally:
            span.end = time()
            self._record.spans.append(span)

    def _sharing_link(self, station):
        return [one for one in self._stations if one.link == station.link]

    async def _fault_duration(self, rng):
        await asyncio.sleep(rng.uniform(*(_LONG if rng.random() < 0.2 else _SHORT)))

    async def _wait_for_transaction(self, stations, action=lambda: None):
        """Returns during a transaction on one of these readers, if one comes soon."""
        reached = asyncio.Event()

        def trigger():
            if not reached.is_set():
                reached.set()
                action()

        for station in stations:
            station.in_next_transaction.append(trigger)
        with suppress(TimeoutError):
            await asyncio.wait_for(reached.wait(), _MAX_WAIT)
        trigger()

    async def _wait_for_card(self, station):
        with suppress(TimeoutError):
            await until(lambda: station.simulator.cards, _MAX_WAIT)

    async def _keep_card(self, station, rng):
        """Waits until a card has had time to arrive, and makes it stay for some seconds more."""
        await self._wait_for_card(station)
        station.keep_card_until = time() + rng.uniform(1.0, 6.0)
        await asyncio.sleep(0.3)

    async def _restarts(self, seconds, rng):
        await asyncio.sleep(rng.uniform(0, seconds / 2))
        # The first is a kill; a second may hit a daemon that has only just started.
        for how in [signal.SIGKILL, *rng.choice([[], [signal.SIGKILL], [signal.SIGTERM]])]:
            if rng.random() < 0.5:
                await self._wait_for_transaction(self._stations)
            async with self._locks["daemon"]:
                with self._span("kill" if how == signal.SIGKILL else "stop", self._stations):
                    await self._daemon.stop(how)
                    await asyncio.sleep(rng.uniform(0, 1))
                    await self._daemon.start()
            await asyncio.sleep(rng.uniform(0, 2))

    async def _reload(self, station, rng):
        daemon, change = self._daemon, rng.choice(["none", "bad", "setting", "removal"])
        if change == "removal" and "allow" in station.options:
            change = "refused removal"  # its switch needs it
        with self._span("reload", [station] if change in ("setting", "removal") else []):
            if change == "bad":
                daemon.config.write_text("readers: [")
                await daemon.reload(answer="not reloaded")
            elif change == "refused removal":
                daemon.configure(without=station)
                await daemon.reload(answer="not reloaded")
            elif change == "setting":
                is_longer = station.options.get("hold") == "600ms"
                station.options["hold"] = "500ms" if is_longer else "600ms"
            elif change == "removal":
                daemon.configure(without=station)
                await daemon.reload()
                await asyncio.sleep(rng.uniform(*_SHORT))
            daemon.configure()
            await daemon.reload()

    async def _stop_process(self, _, rng):
        """One stop, or two brief ones with next to no time between them."""
        for limits in rng.choice([[_BRIEF, _BRIEF], [(1.0, 3.0)], [(1.0, 3.0)], [(3.0, 7.0)]]):
            with self._span("process stop", self._stations):
                await self._daemon.suspend(rng.uniform(*limits))
            await asyncio.sleep(0.02)

    async def _fill_disk(self, _, rng):
        with self._span("full disk"):
            self._daemon.fill_disk(True)
            await asyncio.sleep(rng.uniform(1, 6))
            self._daemon.fill_disk(False)

    async def _lose_broker(self, _, rng):
        freezes, stops = rng.choice([(True, False), (False, True), (True, True)])
        with self._span("broker stop" if stops else "broker freeze"):
            if freezes:
                self._broker.freeze()
                await self._fault_duration(rng)
            stopping = asyncio.create_task(self._broker.stop()) if stops else None
            await asyncio.sleep(0)  # so that the signal is waiting when it thaws
            if freezes:
                self._broker.thaw()
            if stopping:
                await stopping
                await asyncio.sleep(rng.uniform(*_SHORT))
                await self._broker.start()

    async def _fail_peer(self, peer, _, rng):
        with self._span("peer fault", peer=peer.name):
            peer.failure = rng.choice(FAILURES)
            await asyncio.sleep(rng.uniform(0.5, 4.0))
            peer.failure = None

    async def _stop_subscriber(self, _, rng):
        with self._span("subscriber away"):
            await self._resumer.stop()
            await self._fault_duration(rng)
            self._resumer.start()

    async def _unplug(self, station, rng):
        if rng.random() < 0.3:
            await self._wait_for_transaction([station])
        with self._span("unplug", self._sharing_link(station)):
            await station.simulator.unplug()
            await self._fault_duration(rng)
            await station.simulator.plug()

    async def _cut_power(self, station, rng):
        if rng.random() < 0.3:
            await self._wait_for_transaction([station])
        await self._switch_off(station, self._fault_duration(rng))

    async def _cut_power_briefly(self, station, rng):
        await self._keep_card(station, rng)
        await self._switch_off(station, asyncio.sleep(rng.uniform(*_BRIEF)))

    async def _switch_off(self, station, duration):
        is_head = isinstance(station.simulator, BalluffSimulator)
        with self._span("power cut", self._sharing_link(station) if is_head else [station]):
            station.simulator.power_off()
            await duration
            station.simulator.power_on()

    async def _cut_line(self, station, rng):
        await self._keep_card(station, rng)
        with self._span("cut line", [station]):
            station.simulator.wire.cut = True
            await self._fault_duration(rng)
            station.simulator.wire.cut = False

    async def _stall_converter(self, station, rng):
        wire, frames, seconds = station.simulator.wire, [], rng.uniform(0.5, 6.0)
        start = time()
        with (
            self._span("converter stall", [station]),
            station.intercepting(lambda frame: frames.append(frame) or frame),
        ):
            wire.stalled = True
            wire.received.clear()
            await asyncio.sleep(max(0.0, seconds - _LONGEST_TIMEOUT))
            is_reply_overdue = bool(wire.received)
            await asyncio.sleep(min(seconds, _LONGEST_TIMEOUT))
            held = len(frames)
            wire.stalled = False
        if held == 1 and not is_reply_overdue:
            self._record.spans.append(Span("held frame", [station.name], start, time()))

    async def _delay_replies(self, station, rng):
        simulator = station.simulator
        if rng.random() < 0.5:
            await self._wait_for_transaction([station])
        with self._span("late replies", self._sharing_link(station)):
            if isinstance(simulator, BalluffSimulator):
                simulator.stall()
                await self._fault_duration(rng)
                simulator.stall(False)
            else:
                simulator.wire.delay = delay = rng.uniform(0.2, 2.5)
                await asyncio.sleep(rng.uniform(*_SHORT))
                simulator.wire.delay = 0.0
                await asyncio.sleep(delay)

    async def _garble(self, station, rng):
        simulator = station.simulator
        if isinstance(simulator, BalluffSimulator):
            await self._add_noise(station, rng)
            return
        await self._wait_for_card(station)  # only frames that hold a uid can turn into a phantom
        with self._span("long noise", self._sharing_link(station)):
            for _ in range(rng.randint(5, 40)):
                if rng.random() < 0.5:
                    simulator.wire.inject(rng.randbytes(rng.randint(1, 200)))
                with station.damaging(rng.randrange(3), rng):
                    await asyncio.sleep(0.05)

    async def _add_noise(self, station, rng):
        """Adds so little noise that a reader which repeats itself, or is polled, keeps its tags."""
        simulator = station.simulator
        with self._span("noise", self._sharing_link(station)):
            if isinstance(simulator, BalluffSimulator):
                simulator.processor.torn = True
                await asyncio.sleep(rng.uniform(*_SHORT))
                simulator.processor.torn = False
                return
            if is_burst := rng.random() < 0.4:
                simulator.wire.inject(rng.randbytes(rng.randint(1, 60)))
            simulator.wire.split = rng.choice([None, 3, 7])
            with station.damaging(0 if is_burst else 1, rng):
                await asyncio.sleep(_NOISE_TIME)
            simulator.wire.split = None

    async def _lose_reply(self, station, rng):
        simulator = station.simulator
        if isinstance(simulator, BalluffSimulator):
            await self._add_noise(station, rng)
            return
        start = []

        def lose():
            start.append(time())
            simulator.wire.drop = 1

        await self._wait_for_transaction([station], lose)
        await asyncio.sleep(_NOISE_TIME)
        simulator.wire.drop = 0
        names = [one.name for one in self._sharing_link(station)]
        self._record.spans.append(Span("lost reply", names, start[0], time()))
