"""Relays for switches to work, and a daemon with switches in the test's own process."""

from contextlib import asynccontextmanager
from unittest.mock import patch

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from readerd.api.queries import Filter
from readerd.config.load import load_config
from readerd.service.daemon import serving
from readerd.service.switches import switch
from tests.support.waiting import PATIENCE, next_event

STAFF, VISITOR = "DB09746D", "DB09746E"
UNPLUGGED = {"driver": "schlegel", "port": "/dev/null/missing"}


class Coils:
    """pymodbus's server on loopback, with 16 coils in unit 1. `writes` has each coil and value."""

    def __init__(self):
        self.writes = []

    async def __aenter__(self):
        bits = [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
        words = [SimData(0, datatype=DataType.INVALID)]
        device = SimDevice(1, (bits, bits, words, words))
        self._server = ModbusTcpServer(device, address=("127.0.0.1", 0), trace_pdu=self._trace)
        await self._server.serve_forever(background=True)
        self.port = f"modbus://127.0.0.1:{self._server.transport.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *exc_info):
        await self._server.shutdown()

    def _trace(self, sending, message):
        if sending and message.function_code == 5:
            self.writes.append((message.address, message.bits[0]))
        return message


def urls(peer):
    return {"on_url": f"{peer.url}/on", "off_url": f"{peer.url}/off"}


def targets(peer):
    return [request.target for request in peer.requests]


def write_tags(folder):
    path = folder / "tags.csv"
    path.write_text(f"uid,name,groups\n{STAFF},Zoë Adler,staff\n{VISITOR},Guest,\n")
    return str(path)


@asynccontextmanager
async def switching(
    folder, switches, reader=UNPLUGGED, stop_timeout=PATIENCE, inherited=None, **more
):
    """Yields the engine and its switch events. The reader is "door", and the node "line-3"."""
    config = {
        "node": "line-3",
        "socket": folder / "readerd.sock",
        "journal": {"path": folder / "events.db"},
        "tags": write_tags(folder),
        "readers": {"door": {**reader, "allow": ["staff"]}},
        "switches": {name: {"reader": "door", **one} for name, one in switches.items()},
    }
    with patch.multiple(switch, STOP_TIMEOUT=stop_timeout, STOP_TIMEOUT_WHILE_ON=stop_timeout):
        async with (
            serving(load_config(config | more), inherited) as engine,
            engine.subscribe(Filter(kinds={"on", "off", "failed"})) as events,
        ):
            yield engine, events


async def changes(events, *lines):
    """The next switch events are exactly these, each as its kind and its reason."""
    for line in lines:
        event = await next_event(events)
        assert f"{event.kind} {event.reason}" == line
