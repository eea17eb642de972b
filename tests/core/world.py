"""A simulated reader, line and clock, for the real supervisor, link and presence.

The world has tags, a reader with its power, a line and a host, and moves in steps of 10 ms. Its
reader speaks a small text protocol in each way of reporting. Bytes reach the daemon through a real
socket, so the order of input and timers is that of the real event loop.
"""

import asyncio
import selectors
import socket
import sys
from dataclasses import dataclass
from types import SimpleNamespace

from readerd import timers
from readerd.core.supervision import supervisor
from readerd.core.supervision.shared_ports import SharedPorts
from readerd.drivers.interface import Codec, Identity, SerialSettings, StreamDriver, Tag
from readerd.links import stream

STEP = 0.01
SCAN_STEPS = 10
START = 1000.0


class World:
    """`script` maps a step's number to the attributes that are set then."""

    def __init__(self, way, script):
        self.way, self.script = way, script
        self.now, self.steps = START, 0
        self.tag = None
        self.powered = True
        self.line = "ok"  # or "stalled", "noisy"
        self.host_runs = True
        self.socket = None
        self.connections = 0
        self.probes = []
        """The steps at which the reader was told to start reporting."""
        self.to_host, self.to_reader = [], []
        self._reporting = way == "listen"
        self._announced = None
        self._next_scan = 0

    def step(self):
        self.steps += 1
        self.now = START + self.steps * STEP
        vars(self).update(self.script.get(self.steps, {}))
        if not self.powered:
            # An easyident keeps its mode through a power cut, and a Schlegel forgets it.
            self._reporting &= self.way in ("listen", "both")
            self._announced = None
        if self.line != "stalled":
            requests, self.to_reader = self.to_reader, []
            for request in requests if self.powered else ():
                self._answer(request.decode().strip())
        if self.powered and self._reporting and self.steps >= self._next_scan:
            self._next_scan = self.steps + SCAN_STEPS
            self._scan()
        if self.line != "stalled" and self.socket and self.to_host:
            self.socket.sendall(b"".join(self.to_host))
            self.to_host.clear()

    def _answer(self, request):
        if request.startswith("poll"):
            self._send(f"{request} {self.tag or ''}")
        else:
            self._send(request)
            self.probes.append(self.steps)
            self._reporting, self._next_scan = self.way != "poll", self.steps + 2
            if self.way == "entry":
                self._announced = None

    def _scan(self):
        before, self._announced = self._announced, self.tag
        if self.way in ("cyclic", "listen"):
            if self.tag:
                self._send(f"seen {self.tag}")
        elif before != self.tag:
            if before and self.way == "both":
                self._send(f"left {before}")
            if self.tag:
                self._send(f"came {self.tag}")

    def _send(self, text):
        self.to_host.append((("?" if self.line == "noisy" else "") + text + "\n").encode())


class _Selector(selectors.DefaultSelector):
    """Moves the world on while the loop waits, and without waking it while the host is stalled."""

    def __init__(self, world):
        super().__init__()
        self._world = world

    def select(self, timeout=None):
        world = self._world
        world.now += 1e-6  # a turn of the loop takes time too
        end = world.now + (1 if timeout is None else timeout)
        while not (ready := super().select(0)) and world.now < end - 1e-9:
            world.step()
            while not world.host_runs:
                world.step()
        return ready


class _Line:
    """A converter: it keeps what the reader sends while nobody is connected."""

    baud = 115200

    def __init__(self, world, receiver):
        self._world = world
        self._socket, world.socket = socket.socketpair()
        world.connections += 1
        read = lambda: receiver.data_received(self._socket.recv(1024))  # noqa: E731
        asyncio.get_running_loop().add_reader(self._socket, read)

    def write(self, data):
        self._world.to_reader.append(data)

    async def close(self):
        asyncio.get_running_loop().remove_reader(self._socket)
        self._socket.close()
        self._world.socket.close()
        self._world.socket = None


@dataclass
class _Frame:
    raw: bytes

    @property
    def words(self):
        return self.raw.decode().split()


class _Codec(Codec):
    def feed(self, data):
        *lines, self.buffer = (self.buffer + data).split(b"\n")
        self.bad_frames += sum(line.startswith(b"?") for line in lines)
        return [_Frame(line + b"\n") for line in lines if not line.startswith(b"?")]


class _Driver(StreamDriver):
    """It uses nothing that a plug-in of release 1.0 could not."""

    factory_baud = 115200
    way = None
    _number = 0

    def make_codec(self):
        return _Codec()

    async def set_up(self):
        if self.way == "entry":
            self.host.provoke(0.7)
        if self.way != "listen":
            await self._ask("start")
        if self.way == "entry":
            self.host.provoke(0.15)
        return Identity()

    async def tend(self):
        if self.way != "poll":
            return await super().tend()
        self.host.polled(Tag(uid, "unknown") for uid in await self._ask("poll"))
        return 0.1

    def on_report(self, frame):
        match frame.words:
            case ["seen", uid]:
                return self.host.seen(Tag(uid, "unknown"))
            case ["came", uid]:
                report = self.host.glimpsed if self.way == "entry" else self.host.announced
                report(Tag(uid, "unknown"))
            case ["left", uid]:
                self.host.left(uid)
        return None

    async def _ask(self, name):
        self._number += 1
        word = f"{name}{self._number}"
        data = f"{word}\n".encode()
        reply = await self.request(data, lambda frame: frame.words[0] == word, 0.5, mirrored=True)
        return reply.words[1:]


def run(world, steps, monkeypatch, *, remote=False, **settings):
    """Returns the tag events of a daemon that watches `world`, each with the step of its time."""
    events = []

    def clock():
        return world.now

    for name, module in list(sys.modules.items()):
        if name.startswith("readerd.") and hasattr(module, "monotonic"):
            monkeypatch.setattr(module, "monotonic", clock)
    monkeypatch.setattr(timers, "uptime", clock)

    async def open_line(*arguments, **options):
        return _Line(world, arguments[-1])

    for name in ("TcpLine", "SerialLine"):
        monkeypatch.setattr(stream, name, SimpleNamespace(open=open_line))
    monkeypatch.setattr(_Driver, "way", world.way)
    monkeypatch.setattr(supervisor, "make_driver", _Driver)

    async def no_departures(reader, seconds):
        return {}

    journal = SimpleNamespace(
        stamp=lambda: {"id": "", "journal": "", "node": "", "time": 0},
        interrupted=lambda reader: {},
        recent_departures=no_departures,
        settled=lambda reader, keep: None,
        wants_present=False,
        wants_present_of=lambda reader: False,
    )
    port = "tcp://127.0.0.1:1" if remote else "/dev/null"
    checked = SerialSettings.checked(
        {"driver": "model", "port": port, "listen_only": world.way == "listen", **settings}
    )

    def publish(event):
        if event.type == "tag":
            events.append((world.steps, event))

    async def main():
        watcher = supervisor.Supervisor("door", checked, SharedPorts(), journal, publish, None)
        running = asyncio.create_task(watcher.run())
        await asyncio.sleep(steps * STEP)
        await watcher.stop()
        await running

    def make_loop():
        loop = asyncio.SelectorEventLoop(_Selector(world))
        loop.time = lambda: world.now + 1e-6
        return loop

    with asyncio.Runner(loop_factory=make_loop) as runner:
        runner.run(main())
    return events
