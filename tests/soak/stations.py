"""The simulated readers, and how the daemon is configured for them."""

from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass, field

from readerd.testing import (
    BalluffProcessor,
    BalluffSimulator,
    EasyidentSimulator,
    ParsecSimulator,
    SchlegelSimulator,
    Simulator,
    Wire,
)
from tests.soak.record import Reader


@dataclass
class Station:
    name: str
    link: str
    simulator: Simulator
    options: dict = field(default_factory=dict)
    in_next_transaction: list = field(default_factory=list)
    """Each is called at some request of the next transaction."""

    def settings(self):
        return self.simulator.settings(**self.options)

    @contextmanager
    def damaging(self, frames, chance):
        """Flips one bit, anywhere, in this many of the reader's next frames."""
        send, left = self.simulator.send, iter(range(frames, 0, -1))

        def send_damaged(frame):
            data = bytearray(frame)
            if next(left, 0):
                data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
            send(bytes(data))

        self.simulator.send = send_damaged
        try:
            yield
        finally:
            del self.simulator.send

    def describe(self):
        return Reader(self.simulator.driver, self.link, self.options.get("mode") == "both")


@asynccontextmanager
async def stations(folder):
    def line(name):
        return Wire(path=folder / f"tty-{name}", timed=True)

    bus, processor = line("bus"), BalluffProcessor(modbus=True)
    converter = Wire(tcp=True, timed=True)
    all_of_them = [
        Station("door", "door", SchlegelSimulator(line("door"))),
        Station("press", "press", SchlegelSimulator(converter), {"mode": "both"}),
        Station("lathe", "lathe", SchlegelSimulator(line("lathe")), {"mode": "poll"}),
        Station("desk", "desk", ParsecSimulator(line("desk"), crc="without_stx")),
        Station("gate-in", "bus", ParsecSimulator(bus, address=1), {"baud": 9600}),
        Station("gate-out", "bus", ParsecSimulator(bus, address=2), {"baud": 9600}),
        Station("clock", "clock", EasyidentSimulator(line("clock"))),
        Station("locker", "locker", EasyidentSimulator(line("locker")), {"mode": "both"}),
        Station("pallet-in", "modbus", BalluffSimulator(processor, head=1)),
        Station("pallet-out", "modbus", BalluffSimulator(processor, head=2)),
    ]
    async with AsyncExitStack() as stack:
        for station in all_of_them:
            await stack.enter_async_context(station.simulator)
        yield all_of_them
