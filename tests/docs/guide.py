"""Follows a guide's code blocks in order, with a folder and a process in place of the service."""

import asyncio
import grp
import json
import os
import re
import shlex
from contextlib import AsyncExitStack
from unittest.mock import patch

import readerd
from tests.docs.pages import ROOT
from tests.support.machine import in_process
from tests.support.process import running
from tests.support.waiting import skip_to, until

INSTALL = "sudo apt install make && make deb && sudo apt install ./dist/readerd_*.deb\n"
FILES = {"yaml": "readerd.yaml", "csv": "staff.csv"}


class Guide(AsyncExitStack):
    """One page, with its addresses replaced. Leaving it fails if a block was not used."""

    def __init__(self, name, folder, addresses):
        super().__init__()
        text = (ROOT / "docs" / "guides" / f"{name}.md").read_text()
        for old, new in addresses.items():
            assert old in text
            text = text.replace(old, new)
        text = text.replace("/etc/readerd", str(folder))
        text = text.replace("-g readerd", f"-g {grp.getgrgid(os.getgid()).gr_name}")
        self._blocks = re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
        assert self._take("sh") == INSTALL  # `make test-vm` installs the package
        self._folder = folder
        self._socket = folder / "readerd.sock"
        self._daemon = None
        environment = {
            "RUNTIME_DIRECTORY": str(folder),
            "STATE_DIRECTORY": str(folder),
            "READERD_SOCKET": str(self._socket),
        }
        self.enter_context(patch.dict(os.environ, environment))

    async def __aexit__(self, kind, *rest):
        await super().__aexit__(kind, *rest)
        assert kind or not self._blocks

    def write(self, language):
        (self._folder / FILES[language]).write_text(self._take(language))

    def shown_fields(self):
        return json.loads(self._take("json")).items()

    async def run(self):
        """Runs the next block of commands, and returns what readerd printed last."""
        out = ""
        for line in self._take("sh").replace("sudo ", "").splitlines():
            if line == "systemctl restart readerd":
                await self._restart()
            elif line.startswith("readerd "):
                result = await in_process(*shlex.split(line)[1:])
                assert result.status == 0, result.err
                out = result.out
            else:
                shell = await asyncio.create_subprocess_shell(line)
                assert await shell.wait() == 0
        return out

    async def add_tag(self, reader, card):
        """Runs the next block, `tags add`, and taps the card when it asks for that."""
        words = shlex.split(self._take("sh").removeprefix("sudo readerd"))
        async with running(*words) as adding:
            await until(lambda: "Hold the tag" in adding.log)
            assert (await self.tap(reader, card))["access"] == "denied"
            await until(lambda: adding.process.returncode is not None)
            assert adding.process.returncode == 0
        await self.until_listed(1)

    async def until_listed(self, count):
        async with readerd.connect(self._socket) as hub:

            async def is_listed():
                return (await hub.status()).tags.count == count

            await until(is_listed)

    async def tap(self, reader, card):
        """Returns the arrival, once the card has departed."""
        reader.place(card)
        arrival = await self.event("arrived")
        reader.remove()
        await self.event("departed")
        return arrival

    async def event(self, kind):
        """Returns the daemon's next event of this kind."""
        return await skip_to(self._daemon, kind)

    async def _restart(self):
        if self._daemon:
            assert await self._daemon.stop() == 0
        service = running("run", "-c", self._folder / FILES["yaml"], "--print")
        self._daemon = await self.enter_async_context(service)
        await self.event("online")

    def _take(self, language):
        found, text = self._blocks.pop(0)
        assert found == language, text
        return text
