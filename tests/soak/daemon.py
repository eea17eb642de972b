"""The real `readerd run`, through all its lives."""

import asyncio
import json
import os
import resource
import signal
from compileall import compile_dir
from contextlib import suppress
from pathlib import Path
from time import time

import readerd
from tests.soak.record import Span
from tests.support.process import READERD, write_config
from tests.support.waiting import PATIENCE, until

STALL = 0.15
_BEAT = 0.05
_PACKAGE = Path(readerd.__file__).parent
_PYTHON_PATH = [Path(__file__).with_name("probe"), _PACKAGE.parent]
_EXPECTED_ERRORS = ("not reloaded", "events were not stored")


class Daemon:
    def __init__(self, folder, stations, broker, record):
        self.socket = folder / "readerd.sock"
        self.journal = folder / "events.db"
        self.config = folder / "readerd.yaml"
        self.lives = 0
        self._folder = folder
        self._stations = stations
        self._broker = broker
        self._record = record
        self._process = None
        self._logging = None
        self._said = []
        self._disk_is_full = False

    def configure(self, without=None):
        readers = {one.name: one.settings() for one in self._stations if one is not without}
        write_config(self._folder, readers, node="soak", mqtt={"url": self._broker.url})

    async def start(self):
        # A full disk would leave bytecode files cut short, so they are written beforehand.
        if not self.lives:
            await asyncio.to_thread(compile_dir, _PACKAGE, quiet=1)
        self.lives += 1
        self._said = []
        self._process = await asyncio.create_subprocess_exec(
            *READERD,
            *("run", "-c", self.config, "--log-format", "json"),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
            env=os.environ
            | {"PYTHONPATH": ":".join(map(str, _PYTHON_PATH)), "PYTHONDONTWRITEBYTECODE": "1"},
        )
        self.fill_disk(self._disk_is_full)
        self._logging = asyncio.create_task(self._read_log())
        await self._until_it_says("serving")

    async def stop(self, how):
        if self._process.returncode is not None:
            self._record.mishaps.append(f"life {self.lives} ended unasked")
        with suppress(ProcessLookupError):
            self._process.send_signal(how)
        status = await asyncio.wait_for(self._process.wait(), PATIENCE)
        await self._logging
        if status != (-how if how == signal.SIGKILL else 0):
            self._record.mishaps.append(f"life {self.lives} ended with status {status}")

    async def close(self):
        if self._process and self._process.returncode is None:
            await self.stop(signal.SIGKILL)

    async def reload(self, answer="reloaded"):
        self._said = []
        self._process.send_signal(signal.SIGHUP)
        await self._until_it_says(answer)

    def fill_disk(self, full):
        """While it is full, this life and the next can write to no file beyond its first bytes."""
        self._disk_is_full = full
        usual, most = resource.getrlimit(resource.RLIMIT_FSIZE)
        with suppress(ProcessLookupError):
            limits = (100 if full else usual, most)
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, limits)

    def memory(self):
        return int(self._proc("statm").read_text().split()[1]) * resource.getpagesize()

    def descriptors(self):
        return len(list(self._proc("fd").iterdir()))

    async def tasks(self):
        return await self._ask_probe(signal.SIGUSR1)

    async def objects(self):
        return await self._ask_probe(signal.SIGUSR2)

    async def watch_for_stalls(self):
        """Notes when the simulators ran late, or the kernel kept the daemon from a core.

        A daemon that blocks its own loop shows as neither, and so gets no excuse.
        """
        before = self._time_kept_waiting()
        while True:
            began = time()
            await asyncio.sleep(_BEAT)
            now, waited = time(), self._time_kept_waiting()
            lost = max(now - began - _BEAT, waited - before if before else 0.0)
            if lost > STALL:
                start = min(began, now - lost)
                self._record.spans.append(Span("stall", list(self._record.readers), start, now))
            before = waited

    def _time_kept_waiting(self):
        try:
            return int(self._proc("schedstat").read_text().split()[1]) / 1e9
        except OSError:
            return 0.0

    def _proc(self, name):
        return Path(f"/proc/{self._process.pid}/{name}")

    async def _ask_probe(self, number):
        self._process.send_signal(number)
        return int(await asyncio.wait_for(self._process.stdout.readline(), PATIENCE))

    async def _until_it_says(self, words):
        await until(lambda: any(line.startswith(words) for line in self._said))

    async def _read_log(self):
        with (self._folder / "daemon.log").open("ab", buffering=0) as log:
            async for line in self._process.stderr:
                log.write(line)
                try:
                    entry = json.loads(line)
                except ValueError:
                    entry = {"level": "error", "event": ""}
                self._said.append(entry["event"])
                is_error = entry["level"] in ("error", "critical")
                if "exception" in entry or (
                    is_error and not entry["event"].startswith(_EXPECTED_ERRORS)
                ):
                    self._record.mishaps.append(f"the daemon logged {line.decode().strip()}")
