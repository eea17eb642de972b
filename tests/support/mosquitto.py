"""A real Mosquitto on loopback, and a client that listens to it."""

import asyncio
import json
import os
import pwd
import shutil
import signal
import socket
import subprocess
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import aiomqtt

from tests.support.waiting import PATIENCE, until

_PATH = os.environ.get("PATH", "") + ":/usr/sbin:/usr/local/sbin"


class Mosquitto:
    """Runs inside `async with`, and keeps its ports across restarts.

    `port` is for the daemon, with whatever `login` and `tls` ask for. `open_port` is for the
    test's own clients. With `persistent`, sessions and retained messages outlive `stop`. `more`
    holds further lines for its configuration.
    """

    def __init__(
        self, folder, *, login=None, tls=None, client_certificates=False, persistent=False, more=()
    ):
        self._folder = folder / "mosquitto"
        self._folder.mkdir()
        self._process = None
        self._reservations = [_reserve_port(), _reserve_port()]
        self.port, self.open_port = (one.getsockname()[1] for one in self._reservations)
        self.url = f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.port}"
        lines = [
            f"user {pwd.getpwuid(os.geteuid()).pw_name}",
            "per_listener_settings true",
            "max_queued_messages 0",
            "set_tcp_nodelay true",
            f"persistence {'true' if persistent else 'false'}",
            f"persistence_location {self._folder}/",
            *more,
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if login else 'true'}",
        ]
        if login:
            passwords = self._folder / "passwords"
            subprocess.run(["mosquitto_passwd", "-c", "-b", passwords, *login], check=True)
            lines.append(f"password_file {passwords}")
        if tls:
            lines += [f"cafile {tls.ca}", f"certfile {tls.server}", f"keyfile {tls.key}"]
            lines.append(f"require_certificate {'true' if client_certificates else 'false'}")
        lines += [f"listener {self.open_port} 127.0.0.1", "allow_anonymous true"]
        (self._folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *exc_info):
        await self.kill()
        for reservation in self._reservations:
            reservation.close()

    @property
    def log(self):
        return (self._folder / "log").read_text()

    async def start(self):
        program = shutil.which("mosquitto", path=_PATH)
        assert program, "these tests need Mosquitto; `make test` installs it"
        with (self._folder / "log").open("w") as log:
            self._process = await asyncio.create_subprocess_exec(
                program, "-c", self._folder / "mosquitto.conf", stdout=log, stderr=log
            )
        await until(lambda: " running" in self.log or self._process.returncode is not None)
        assert self._process.returncode is None, self.log

    async def kill(self, how=signal.SIGKILL):
        if self._process:
            # Just after its start, Mosquitto can overlook a SIGTERM.
            while self._process.returncode is None:
                with suppress(ProcessLookupError, TimeoutError):
                    self._process.send_signal(how)
                    await asyncio.wait_for(self._process.wait(), 1)
                await asyncio.sleep(0)
            self._process = None

    async def stop(self):
        await self.kill(signal.SIGTERM)

    async def restart(self):
        await self.kill()
        await self.start()

    def freeze(self):
        """It keeps its connections, and answers nothing."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)

    @asynccontextmanager
    async def listener(self, *topics, session=None):
        """With a `session` name, the broker keeps messages while the listener is away."""
        async with aiomqtt.Client(
            "127.0.0.1",
            self.open_port,
            identifier=session,
            clean_session=session is None,
            timeout=PATIENCE,
        ) as client:
            await client.subscribe([(topic, 1) for topic in topics or ["#"]])
            listener = Listener(client)
            collecting = asyncio.create_task(listener._collect())
            try:
                yield listener
            finally:
                collecting.cancel()

    async def retained(self):
        """What a late subscriber gets: payloads by topic."""
        async with self.listener() as late:
            await late.sync()
            return {message.topic: message.text for message in late.messages if message.retain}


@dataclass(frozen=True, slots=True)
class Message:
    topic: str
    text: str
    qos: int
    retain: bool

    @property
    def json(self):
        return json.loads(self.text)


class Listener:
    def __init__(self, client):
        self.client = client
        self.messages = []
        self._synced = asyncio.Event()
        self._sync_topic = f"sync/{id(self)}"

    def on(self, topic):
        return [message for message in self.messages if message.topic == topic]

    async def wait_for(self, topic, text=None):
        """Until the latest message on `topic` has this text; with none, until there is one."""
        await until(lambda: (found := self.on(topic)) and text in (None, found[-1].text))
        return self.on(topic)[-1]

    async def sync(self):
        """Returns when all that the broker had before has come."""
        self._synced.clear()
        await self.client.subscribe(self._sync_topic, qos=1)
        await self.client.publish(self._sync_topic, "sync", qos=1)
        await asyncio.wait_for(self._synced.wait(), PATIENCE)

    async def _collect(self):
        with suppress(aiomqtt.MqttError):
            async for message in self.client.messages:
                topic, text = str(message.topic), message.payload.decode()
                if topic == self._sync_topic:
                    self._synced.set()
                elif not topic.startswith("sync/"):
                    self.messages.append(Message(topic, text, message.qos, bool(message.retain)))


class Certificates:
    """A private CA, and from it certificates for 127.0.0.1 and a client, which share a key."""

    def __init__(self, folder):
        self.ca, self.server, self.client, self.key = (
            folder / f"{name}.pem" for name in ("ca", "server", "client", "key")
        )
        ca_key = folder / "ca-key.pem"
        for key in (ca_key, self.key):
            _openssl("ecparam", "-genkey", "-name", "prime256v1", "-noout", "-out", key)
        make = ["req", "-x509", "-days", "2"]
        usage = ["-addext", "keyUsage=keyCertSign"]
        _openssl(*make, *usage, "-key", ca_key, "-subj", "/CN=Test CA", "-out", self.ca)
        make += ["-key", self.key, "-CA", self.ca, "-CAkey", ca_key]
        make += ["-addext", "basicConstraints=CA:FALSE", "-addext", "subjectAltName=IP:127.0.0.1"]
        for path in (self.server, self.client):
            _openssl(*make, "-subj", f"/CN={path.stem}", "-out", path)


class ManualCertificates:
    """As mosquitto-tls(7) makes them: no key usage, and the server's name only as its CN."""

    def __init__(self, folder):
        self.ca, self.server, self.key, ca_key, request = (
            folder / name for name in ("ca.crt", "server.crt", "server.key", "ca.key", "server.csr")
        )
        for key in (ca_key, self.key):
            _openssl("ecparam", "-genkey", "-name", "prime256v1", "-noout", "-out", key)
        authority = ["-x509", "-days", "2", "-extensions", "v3_ca", "-subj", "/CN=Test CA"]
        _openssl("req", "-new", *authority, "-key", ca_key, "-out", self.ca)
        _openssl("req", "-new", "-subj", "/CN=localhost", "-key", self.key, "-out", request)
        signer = ["-CA", self.ca, "-CAkey", ca_key, "-CAcreateserial", "-days", "2"]
        _openssl("x509", "-req", "-in", request, *signer, "-out", self.server)


def _openssl(*arguments):
    subprocess.run(["openssl", *arguments], check=True, capture_output=True)


def _reserve_port():
    """Bound and not listening: Mosquitto can take the port, but no other test is given it."""
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind(("127.0.0.1", 0))
    return reservation
