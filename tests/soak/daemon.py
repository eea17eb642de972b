"""The real `readerd run`, across all its restarts."""

import asyncio
import json
import os
import resource
import signal
from compileall import compile_dir
from contextlib import suppress
from pathlib import Path

import readerd
from tests.support.process import READERD, write_config
from tests.support.waiting import PATIENCE, until

_THIS_CHECKOUT = Path(readerd.__file__).parents[1]
_PROBE = Path(__file__).with_name("probe")
_EXPECTED_ERRORS = ("not reloaded", "events were not stored")


class Daemon:
    """Starts, signals and measures the daemon, and records the errors in its log."""

    def __init__(self, folder, stations, sections, record, checkout=None):
        self._checkout = checkout or _THIS_CHECKOUT
        self.socket = folder / "readerd.sock"
        self.journal = folder / "events.db"
        self.config = folder / "readerd.yaml"
        self.starts = 0
        self._folder = folder
        self._stations = stations
        self._sections = sections
        self._record = record
        self._process = None
        self._logging = None
        self._messages = []
        self._disk_is_full = False

    def configure(self, without=None):
        readers = {one.name: one.settings() for one in self._stations if one is not without}
        write_config(self._folder, readers, node="soak", **self._sections)

    async def start(self):
        # A full disk would leave bytecode files cut short, so they are written beforehand.
        if not self.starts:
            await asyncio.to_thread(compile_dir, self._checkout / "readerd", quiet=1)
        self.starts += 1
        self._messages = []
        self._process = await asyncio.create_subprocess_exec(
            *READERD,
            *("run", "-c", self.config, "--log-format", "json"),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            cwd=self._folder,
            # As a service does, it gets a scheduling group apart from the tests that run beside it.
            start_new_session=True,
            env=os.environ
            | {"PYTHONPATH": f"{_PROBE}:{self._checkout}", "PYTHONDONTWRITEBYTECODE": "1"},
        )
        self.fill_disk(self._disk_is_full)
        self._logging = asyncio.create_task(self._read_log())
        await self._wait_for_log("serving")

    async def stop(self, how):
        if self._process.returncode is not None:
            self._record.errors.append(f"process {self.starts} exited by itself")
        with suppress(ProcessLookupError):
            self._process.send_signal(how)
        status = await asyncio.wait_for(self._process.wait(), PATIENCE)
        await self._logging
        if status != (-how if how == signal.SIGKILL else 0):
            self._record.errors.append(f"process {self.starts} ended with status {status}")

    async def close(self):
        if self._process and self._process.returncode is None:
            await self.stop(signal.SIGKILL)

    async def reload(self, answer="reloaded"):
        self._messages = []
        self._process.send_signal(signal.SIGHUP)
        await self._wait_for_log(answer)

    async def suspend(self, seconds):
        """Stops the process with SIGSTOP for this long."""
        self._process.send_signal(signal.SIGSTOP)
        try:
            await asyncio.sleep(seconds)
        finally:
            self._process.send_signal(signal.SIGCONT)

    def fill_disk(self, full):
        """While it is full, the daemon cannot write past a file's first bytes, restarted or not."""
        self._disk_is_full = full
        usual, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        with suppress(ProcessLookupError):
            limits = (100 if full else usual, most)
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, limits)

    @property
    def pid(self):
        return self._process.pid

    def memory(self):
        return int(self._proc("statm").read_text().split()[1]) * resource.getpagesize()

    def descriptors(self):
        return len(list(self._proc("fd").iterdir()))

    async def tasks(self):
        return await self._ask_probe(signal.SIGUSR1)

    async def objects(self):
        return await self._ask_probe(signal.SIGUSR2)

    def _proc(self, name):
        return Path(f"/proc/{self._process.pid}/{name}")

    async def _ask_probe(self, number):
        self._process.send_signal(number)
        return int(await asyncio.wait_for(self._process.stdout.readline(), PATIENCE))

    async def _wait_for_log(self, text):
        await until(lambda: any(line.startswith(text) for line in self._messages))

    async def _read_log(self):
        with (self._folder / "daemon.log").open("ab", buffering=0) as log:
            async for line in self._process.stderr:
                log.write(line)
                try:
                    entry = json.loads(line)
                except ValueError:
                    entry = {"level": "error", "event": ""}
                self._messages.append(entry["event"])
                is_error = entry["level"] in ("error", "critical")
                if "exception" in entry or (
                    is_error and not entry["event"].startswith(_EXPECTED_ERRORS)
                ):
                    self._record.errors.append(f"the daemon logged {line.decode().strip()}")
