"""The simulated readers, and how the daemon is configured for them."""

from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field

from readerd.testing import (
    BalluffProcessor,
    BalluffSimulator,
    EasyidentSimulator,
    KeyboardSimulator,
    OsdpSimulator,
    ParsecSimulator,
    PcscSimulator,
    SchlegelSimulator,
    SerialSimulator,
    Simulator,
    Wire,
)
from tests.soak.random_cards import READ_UNITS
from tests.soak.record import Reader

ALLOWED_GROUP = "staff"


@dataclass
class Station:
    """One simulated reader. A new family needs one in `stations`, and cards in `random_cards`."""

    name: str
    link: str
    simulator: Simulator
    options: dict = field(default_factory=dict)
    is_polled: bool = False
    can_be_asked: bool = True
    reports_once: bool = False
    keep_card_until: float = 0.0
    """A fault sets this time, so that the card that it hides is still there afterwards."""
    in_next_transaction: list = field(default_factory=list)
    """Each is called at some request of the next transaction."""

    @property
    def has_converter(self):
        return self.simulator.port.startswith("tcp://")

    @property
    def has_noise(self):
        """Whether bytes can be damaged or delayed on their way, which on USB they cannot."""
        return not isinstance(self.simulator, KeyboardSimulator | PcscSimulator)

    def settings(self):
        return self.simulator.settings(**self.options)

    @contextmanager
    def damaging(self, frames, rng):
        """Flips one bit, anywhere, in this many of the reader's next frames."""
        left = iter(range(frames, 0, -1))

        def damage(frame):
            data = bytearray(frame)
            if next(left, 0):
                data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
            return bytes(data)

        with self.intercepting(damage):
            yield

    @contextmanager
    def intercepting(self, change):
        """The reader sends `change(frame)` in place of each frame."""
        send = self.simulator.send
        self.simulator.send = lambda frame: send(change(frame))
        try:
            yield
        finally:
            del self.simulator.send

    def describe(self):
        family, options = self.simulator.driver, self.options
        return Reader(
            family,
            self.link,
            announces=options.get("mode") == "both" or family == "pcsc",
            is_polled=self.is_polled,
            can_be_asked=self.can_be_asked,
            reports_once=self.reports_once,
            reads="read" in options,
            decides="allow" in options,
            debounce=float(options.get("debounce", "0s").removesuffix("s")),
        )


@asynccontextmanager
async def stations(folder):
    def line(name):
        return Wire(path=folder / f"tty-{name}", timed=True)

    def converter():
        wire = Wire(tcp=True, timed=True)
        wire.store = True
        return wire

    def osdp(name, address, options):
        simulator = OsdpSimulator(osdp_bus, address=address, secure_key=bytes([address]) * 16)
        return Station(name, "osdp", simulator, options, is_polled=True, reports_once=True)

    allow = {"allow": [ALLOWED_GROUP]}
    read = {"read": {"address": READ_UNITS.start, "count": len(READ_UNITS)}}
    osdp_bus = line("osdp")
    bus, processor = line("bus"), BalluffProcessor(modbus=True)
    all_of_them = [
        Station("door", "door", SchlegelSimulator(line("door")), dict(allow)),
        Station("press", "press", SchlegelSimulator(converter()), {"mode": "both"}),
        Station("dock", "dock", SchlegelSimulator(converter())),
        Station(
            "lathe", "lathe", SchlegelSimulator(line("lathe")), {"mode": "poll"}, is_polled=True
        ),
        Station("desk", "desk", ParsecSimulator(line("desk"), crc="without_stx"), is_polled=True),
        Station("yard", "yard", ParsecSimulator(converter()), is_polled=True),
        Station("gate-in", "bus", ParsecSimulator(bus, address=1), {"baud": 9600}, is_polled=True),
        Station("gate-out", "bus", ParsecSimulator(bus, address=2), {"baud": 9600}, is_polled=True),
        Station("clock", "clock", EasyidentSimulator(line("clock"))),
        Station("canteen", "canteen", EasyidentSimulator(converter())),
        Station("locker", "locker", EasyidentSimulator(line("locker")), {"mode": "both"}),
        Station("pallet-in", "modbus", BalluffSimulator(processor, head=1), is_polled=True),
        Station("pallet-out", "modbus", BalluffSimulator(processor, head=2), is_polled=True),
        Station("mill", "mill", SchlegelSimulator(line("mill")), allow | read | {"debounce": "3s"}),
        Station("bench", "bench", SerialSimulator(line("bench")), can_be_asked=False),
        Station(
            "kiosk", "kiosk", KeyboardSimulator(notation="hex"), {"length": 8}, reports_once=True
        ),
        osdp("lobby", 1, dict(allow)),
        osdp("garage", 2, {}),
        Station("office", "office", PcscSimulator(), dict(read)),
    ]
    async with AsyncExitStack() as stack:
        for station in all_of_them:
            await stack.enter_async_context(station.simulator)
        yield all_of_them
