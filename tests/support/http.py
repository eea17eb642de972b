"""The daemon with its HTTP server, in the test's own process."""

import asyncio
import json
import re
import socket
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import httpx

from readerd.config.load import load_config
from readerd.core.engine import Engine
from readerd.events import TagEvent
from readerd.service.daemon import serving
from tests.support.endpoint import Endpoint, endpoint
from tests.support.waiting import PATIENCE, until

TOKEN = "6f1c0e9a7b3d4852a0c4e7d19b5f2368"
COMMAND_TOKEN = "0b7e52c9d1a84f36be90c3d7a5124e68"


@dataclass
class Site:
    engine: Engine
    url: str
    client: httpx.AsyncClient

    @property
    def port(self):
        return self.client.base_url.port

    @property
    def cursor(self):
        return self.engine.journal.cursor

    def tag_event(self, uid, kind="arrived", reader="door", **fields):
        tag = {"uid": uid, "uid_kind": "fixed", "technology": "iso14443a"}
        return TagEvent(**self.engine.journal.stamp() | tag | fields, kind=kind, reader=reader)

    async def store(self, *events):
        journal = self.engine.journal
        last = journal.status().last_seq + len(events)
        for event in events:
            journal.record(event)
        await until(lambda: journal.status().last_seq >= last)

    async def arrivals(self, *uids, **fields):
        await self.store(*(self.tag_event(uid, **fields) for uid in uids))

    async def settled(self):
        """Each reader is online or offline, and the journal has stored that."""
        for name in self.engine.reader_names:
            await asyncio.wait_for(self.engine.wait_started(name), PATIENCE)
        await until(lambda: self.engine.journal.status().last_seq >= len(self.engine.reader_names))

    async def has_a_free_stream(self):
        async with bare_connection(self, get("/v1/events")) as end:
            return b" 200 " in await read_to_end(end, b"\r\n")

    @asynccontextmanager
    async def stream(self, query="", **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        async with self.client.stream("GET", f"/v1/events?{query}", headers=headers) as response:
            assert response.status_code == 200, await response.aread()
            stream = EventStream(response)
            await stream.next_block()
            yield stream


class EventStream:
    """Reads server-sent events by the rules of the HTML standard. Iterating gives their data."""

    def __init__(self, response):
        self.response = response
        self.last_event_id = ""
        self.block = []
        self._lines = response.aiter_lines()

    def __aiter__(self):
        return self

    async def __anext__(self):
        while not (data := await self.next_block()):
            pass
        return json.loads(data)

    async def next_block(self):
        self.block = []
        while line := await anext(self._lines):
            name, _, value = line.partition(":")
            self.block.append((name, value.removeprefix(" ")))
        self.last_event_id = dict(self.block).get("id", self.last_event_id)
        return "\n".join(value for name, value in self.block if name == "data")


def site_config(folder, readers=None, sections=None, **http):
    return load_config(
        {
            "node": "line-3",
            "readers": readers or {},
            "socket": str(folder / "readerd.sock"),
            "journal": {"path": str(folder / "events.db")},
            "http": {"listen": "127.0.0.1:0", **http},
            **(sections or {}),
        }
    )


def http_client(url):
    # Without `verify`, no time goes into loading certificates.
    limits = httpx.Limits(max_connections=None)
    return httpx.AsyncClient(
        base_url=url, timeout=PATIENCE, trust_env=False, verify=False, limits=limits
    )


@asynccontextmanager
async def served(folder, readers=None, sections=None, **http):
    async with serving(site_config(folder, readers, sections, **http)) as engine:
        url = engine.outputs.status("http").address
        async with http_client(url) as client:
            site = Site(engine, url, client)
            await site.settled()
            yield site


@dataclass
class Door:
    site: Site
    relay: Endpoint
    signals: list
    """Those that the reader has taken."""

    @property
    def pulses(self):
        return [request.target for request in self.relay.requests].count("/lock/on")


@asynccontextmanager
async def served_door(folder, reader, **http):
    """Commands are on. The reader "door" has the switches "lock", with a pulse, and "power"."""
    (folder / "staff.csv").write_text("uid,name\nDB09746D,Anna\n")
    readers = {"door": reader.settings(mode="both", allow=["everyone"])}

    def switch(name, **rule):
        urls = {f"{state}_url": f"{relay.url}/{name}/{state}" for state in ("on", "off")}
        return {"reader": "door", "http": urls, **rule}

    async def signal(name, meaning):
        await send(name, meaning)
        door.signals.append(meaning)

    async with endpoint() as relay:
        switches = {"lock": switch("lock", pulse="1s"), "power": switch("power", while_present=1)}
        sections = {"tags": str(folder / "staff.csv"), "switches": switches}
        async with served(folder, readers, sections, command_token=COMMAND_TOKEN, **http) as site:
            send, site.engine.signal = site.engine.signal, signal
            yield (door := Door(site, relay, []))


@asynccontextmanager
async def bare_connection(site, request=b""):
    """A TCP connection with small buffers, on which the test speaks HTTP itself, or fails to."""
    with socket.socket() as end:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        end.setblocking(False)
        loop = asyncio.get_running_loop()
        await loop.sock_connect(end, ("127.0.0.1", site.port))
        await loop.sock_sendall(end, request)
        yield end


async def read_to_end(end, marker=None):
    """All that the server sends until it closes the connection, or has sent `marker`."""
    received = b""
    async with asyncio.timeout(PATIENCE):
        with suppress(ConnectionError):
            while data := await asyncio.get_running_loop().sock_recv(end, 65536):
                received += data
                if marker and marker in received:
                    break
    return received


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()


async def served_url(run):
    """The address in the log of a daemon that runs as a process."""
    return (await until(lambda: re.search(r"url=(http://\S+)\s", run.log)))[1]
