"""The relays and the webhook's receiver: servers on loopback that record what they carry out."""

import asyncio
import json
import re
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from time import time

from tests.soak.record import Delivery, RelayCommand, Switch

FAILURES = ("error", "reset", "silence", "lost reply")
"""How a peer can fail. Only with the last does it carry out the request."""
PULSE, GRACE = 0.8, 0.5


class Peer:
    """A server that passes each request's meaning to `carry_out`, unless it has a `failure`."""

    def __init__(self, name, carry_out):
        self.name = name
        self.failure = None
        self._carry_out = carry_out
        self._connections = {}

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *exc_info):
        self._server.close()
        for writer in self._connections:
            writer.transport.abort()
        await asyncio.gather(*self._connections.values())

    async def _serve(self, reader, writer):
        self._connections[writer] = asyncio.current_task()
        with suppress(ConnectionError, asyncio.IncompleteReadError):
            while await self._answer(reader, writer):
                pass
        writer.transport.abort()
        del self._connections[writer]

    async def _answer(self, reader, writer):
        """Returns whether the connection stays open."""
        meaning, confirmation, refusal = await self._read(reader)
        failure = self.failure
        if failure in (None, "lost reply"):
            self._carry_out(meaning)
        if failure in (None, "error"):
            writer.write(refusal if failure else confirmation)
            return True
        while self.failure == "silence":
            await asyncio.sleep(0.05)
        return False


class HttpPeer(Peer):
    """A request means its target and its body."""

    async def _read(self, reader):
        head = await reader.readuntil(b"\r\n\r\n")
        size = re.search(rb"(?i)content-length: (\d+)", head)
        body = await reader.readexactly(int(size[1]) if size else 0)
        reply = b"HTTP/1.1 %b\r\nContent-Length: 0\r\n\r\n"
        return (head.split()[1], body), reply % b"200 OK", reply % b"503 Service Unavailable"


class ModbusPeer(Peer):
    """A request means whether its coil is to be on."""

    async def _read(self, reader):
        request = await reader.readexactly(12)
        return request[10] == 0xFF, request, request[:4] + b"\x00\x03\x01\x85\x04"


class _OsdpOutput:
    """In place of `OsdpSimulator.actions`: passes on whether each OUT command means "on"."""

    def __init__(self, carry_out):
        self._carry_out = carry_out

    def append(self, action):
        name, data = action
        if name == "OUT":
            self._carry_out(data[1] in (2, 4, 5))


@asynccontextmanager
async def peers(stations, record):
    """Yields the peers, and the configuration's sections for the switches and the webhook."""

    def command(switch, on):
        record.commands.append(RelayCommand(time(), switch, on))

    def deliver(request):
        record.deliveries["webhook"].append(Delivery(time(), json.loads(request[1])))

    lock = HttpPeer("lock", lambda request: command("lock", request[0] == b"/on"))
    motor = ModbusPeer("motor", lambda on: command("motor", on))
    receiver = HttpPeer("webhook", deliver)
    lobby = next(one for one in stations if one.name == "lobby")
    lobby.simulator.actions = _OsdpOutput(lambda on: command("turnstile", on))
    record.switches = {
        "lock": Switch("door", PULSE),
        "motor": Switch("mill", None, GRACE),
        "turnstile": Switch("lobby", PULSE, is_in_reader=True),
    }
    async with AsyncExitStack() as stack:
        servers = [await stack.enter_async_context(one) for one in (lock, motor, receiver)]
        relays = {
            "lock": {"http": {f"{to}_url": f"http://{lock.address}/{to}" for to in ("on", "off")}},
            "motor": {"modbus": {"port": f"modbus://{motor.address}", "coil": 0}},
            "turnstile": {"output": 0},
        }
        switches = {name: _settings(one) | relays[name] for name, one in record.switches.items()}
        webhooks = {"payroll": {"url": f"http://{receiver.address}/events"}}
        yield servers, {"switches": switches, "webhooks": webhooks}


def _settings(switch):
    if switch.pulse:
        return {"reader": switch.reader, "pulse": f"{switch.pulse}s"}
    return {"reader": switch.reader, "while_present": True, "grace": f"{switch.grace}s"}
