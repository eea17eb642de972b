"""A real Home Assistant process, controlled through its REST API."""

import asyncio
import json
import os
import shutil
import signal
from pathlib import Path

import aiohttp

HERE = Path(__file__).parent
TIMEOUT = 120
PORT = 8123  # free, since the network namespace is new

# The lock stands for the user's own. It reads its state from its retained commands.
CONFIGURATION = f"""
http: {{server_host: 127.0.0.1, server_port: {PORT}}}
api:
probe:
tag:
persistent_notification:
automation: !include automations.yaml
mqtt:
  lock:
    name: Hall door
    command_topic: lock
    state_topic: lock
    payload_lock: LOCKED
    payload_unlock: UNLOCKED
    retain: true
"""


async def eventually(read, expected):
    """Waits until the function or coroutine function `read` returns `expected`."""
    deadline = asyncio.get_running_loop().time() + TIMEOUT
    while True:
        actual = await result if asyncio.iscoroutine(result := read()) else result
        if actual == expected:
            return
        assert asyncio.get_running_loop().time() < deadline, f"{actual!r} is not {expected!r}"
        await asyncio.sleep(0.1)


class HomeAssistant:
    """Runs inside `async with`. Its registries, events and log outlive a restart."""

    def __init__(self, folder, broker_port):
        self.folder = folder
        self.process = None
        shutil.copytree(HERE / "custom_components", folder / "custom_components")
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        (folder / "automations.yaml").write_text("[]")
        entry = {
            "entry_id": "broker",
            "domain": "mqtt",
            "title": "Mosquitto",
            "version": 1,
            "source": "user",
            "data": {"broker": "127.0.0.1", "port": broker_port},
        }
        # Home Assistant migrates this first format, and fills in the other fields.
        store = {"version": 1, "key": "core.config_entries", "data": {"entries": [entry]}}
        (folder / ".storage").mkdir()
        (folder / ".storage/core.config_entries").write_text(json.dumps(store))

    async def __aenter__(self):
        try:
            await self.start()
        except BaseException:
            await self.stop(signal.SIGKILL)
            raise
        return self

    async def __aexit__(self, *exc_info):
        await self.stop(signal.SIGKILL)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    async def start(self):
        token = self.folder / "token"
        token.write_text("")
        command = [os.environ["HOME_ASSISTANT"] + "/bin/python", HERE / "launcher.py"]
        options = ["--config", self.folder, "--skip-pip", "--log-no-color"]
        with (self.folder / "log").open("a") as log:
            self.process = await asyncio.create_subprocess_exec(
                *command, *options, stdout=log, stderr=log
            )
        await eventually(
            lambda: bool(token.read_text()) or self.process.returncode is not None, True
        )
        assert self.process.returncode is None, self.log

    async def stop(self, how=signal.SIGTERM):
        if self.process and self.process.returncode is None:
            self.process.send_signal(how)
            await asyncio.wait_for(self.process.wait(), TIMEOUT)

    def events(self, kind):
        """Returns the data of each event of this type, from all runs."""
        lines = (self.folder / "events").read_bytes().split(b"\n")[:-1]
        return [event["data"] for event in map(json.loads, lines) if event["type"] == kind]

    def calls(self, domain, service):
        calls = self.events("call_service")
        return [
            c["service_data"] for c in calls if (c["domain"], c["service"]) == (domain, service)
        ]

    def scans(self):
        return [scan["tag_id"] for scan in self.events("tag_scanned")]

    async def call(self, domain, service, **data):
        await self._post(f"services/{domain}/{service}", data)

    async def evaluate(self, expression):
        template = f"{{{{ ({expression}) | to_json }}}}"
        return json.loads(await self._post("template", {"template": template}))

    async def shows(self, states):
        """Waits until these entities have these states."""
        pairs = ", ".join(f"'{entity}': states('{entity}')" for entity in states)
        await eventually(lambda: self.evaluate(f"{{{pairs}}}"), states)

    async def device(self, entity):
        """Returns what the page of this entity's device shows."""
        fields = ["name", "manufacturer", "model", "configuration_url"]
        device = {one: await self.evaluate(f"device_attr('{entity}', '{one}')") for one in fields}
        entities = await self.evaluate(f"device_entities(device_id('{entity}'))")
        return device | {"entities": set(entities)}

    async def _post(self, path, body):
        headers = {"Authorization": f"Bearer {(self.folder / 'token').read_text()}"}
        url = f"http://127.0.0.1:{PORT}/api/{path}"
        async with aiohttp.request("POST", url, json=body, headers=headers) as response:
            assert response.ok, await response.text()
            return await response.text()
