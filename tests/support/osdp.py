"""OSDP readers for tests: buses of simulators, and libosdp's own peripheral devices."""

from collections import deque
from contextlib import AsyncExitStack, asynccontextmanager

from readerd.drivers.osdp.codec import OsdpCodec, Request
from readerd.testing import OsdpSimulator, SimulatedCard, StreamSimulator, Wire
from tests.support.waiting import expect, until

KEY = "9C41E2577B0A6DD3F1882B64A5C03E19"
NEW_KEY = "5D7E01B3C86A49F2970C34E8AB516F2D"
DEFAULT_KEY = "303132333435363738393A3B3C3D3E3F"
# Published with proxmark3: facility 118, number 1603.
W26, W26_UID = bytes.fromhex("BB032180"), "760643"


def frame_of(raw):
    (frame,) = OsdpCodec().feed(raw)
    return frame


def record(reader):
    """Returns a list that gets the reader's requests from now on, as frames."""
    requests = []
    reader.on_request = lambda raw: requests.append(frame_of(raw))
    return requests


async def polls(reader, count=4):
    requests = record(reader)
    await until(lambda: sum(one.code == Request.POLL for one in requests) >= count)


def once(reader, code, action):
    """Calls `action` just before the reader acts on the next such command."""

    def on_request(raw):
        if frame_of(raw).code == code:
            reader.on_request = None
            action()

    reader.on_request = on_request


def tap(reader, uid=W26_UID):
    reader.remove(reader.place(SimulatedCard(uid)))


async def expect_tap(events, uid=W26_UID):
    """Returns the arrival."""
    return (await expect(events, f"arrived {uid}", f"departed {uid} untracked"))[0]


@asynccontextmanager
async def bus(count, wire=None, **options):
    """Simulated readers with the addresses 1, 2 and so on."""
    wire = wire or Wire()
    async with AsyncExitStack() as stack:
        yield [
            await stack.enter_async_context(OsdpSimulator(wire, address=address, **options))
            for address in range(1, count + 1)
        ]


def bus_settings(readers, **more):
    """They are called r1, r2 and so on."""
    return {f"r{one.address}": one.settings(**more) for one in readers}


class Peripheral(StreamSimulator):
    """A device of libosdp on a `Wire`. Only the bytes pass through this class.

    It is refreshed whenever bytes arrive, in place of libosdp's thread, which does so every 20 ms.
    """

    driver = "osdp"
    factory_baud = 9600

    def __init__(self, wire=None, *, address=1, key=None, flags=()):
        import osdp

        super().__init__(wire)
        self.address, self.key, self.commands = address, key, []
        self.last_request = None
        self.resumes_with = None
        """If set, it hears nothing until these bytes come."""
        self._input = received = deque()
        send = self.send

        class Channel(osdp.Channel):
            def read(self, max_bytes):
                return bytes(received.popleft() for _ in range(min(max_bytes, len(received))))

            def write(self, data):
                send(bytes(data))
                return len(data)

            def flush(self):
                pass

        def on_command(command):
            if isinstance(command, osdp.commands.Status):
                return osdp.commands.Status(type=command.type, report=bytes(2))
            self.commands.append(command)
            return None

        info = osdp.PDInfo(
            address,
            Channel(),
            scbk=key and bytes.fromhex(key),
            flags=[osdp.LibFlag[name] for name in flags],
            id=osdp.PdId(model=7, vendor_code=0x8E0600, firmware_version=0x053E00),
        )
        parts = [("OutputControl", 4, 2), ("LEDControl", 4, 1), ("AudibleControl", 2, 1)]
        capabilities = osdp.PDCapabilities([(osdp.Capability[n], *rest) for n, *rest in parts])
        self.device = osdp.PeripheralDevice(info, capabilities, osdp.LogLevel.Emergency, on_command)

    @classmethod
    def sample_card(cls, number=0):
        raise NotImplementedError("use device.submit_event")

    def settings(self, **more):
        return super().settings(**{"address": self.address, "secure_key": self.key or "off"} | more)

    def receive(self, data):
        if self.resumes_with not in (None, data):
            return
        self.last_request, self.resumes_with = data, None
        if self.on_request:
            self.on_request(data)
        self._input.extend(data)
        for _ in range(3):
            self.device.ctx.refresh()
