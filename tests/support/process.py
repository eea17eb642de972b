"""The real `readerd` command, as a process."""

import asyncio
import json
import os
import signal
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import yaml

from tests.support.waiting import PATIENCE

READERD = [sys.executable, "-m", "readerd"]


@dataclass
class Result:
    status: int
    out: str
    err: str


async def readerd(*arguments, env=None, stdin=b"", cwd=None):
    """Runs a subcommand to its end."""
    process = await _start(arguments, env, stdin=asyncio.subprocess.PIPE, cwd=cwd)
    try:
        out, err = await asyncio.wait_for(process.communicate(stdin), 2 * PATIENCE)
    finally:
        await _end(process)
    assert b"Traceback" not in err, err.decode()
    return Result(process.returncode, out.decode(), err.decode())


class Running:
    """A subcommand that goes on. Iterating gives its stdout, as JSON lines."""

    def __init__(self, process):
        self.process = process
        self.log = ""
        self._logging = asyncio.create_task(self._collect_log())

    def __aiter__(self):
        return self

    async def __anext__(self):
        if line := await self.process.stdout.readline():
            return json.loads(line)
        raise StopAsyncIteration(self.log)

    async def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        async with asyncio.timeout(PATIENCE):
            await asyncio.shield(self._logging)
            return await self.process.wait()

    async def _collect_log(self):
        while data := await self.process.stderr.read(65536):
            self.log += data.decode(errors="replace")


@asynccontextmanager
async def running(*arguments, env=None, **options):
    process = await _start(arguments, env, **{"stdin": asyncio.subprocess.DEVNULL, **options})
    started = Running(process)
    try:
        yield started
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await asyncio.gather(process.stdout.read(), started._logging, process.wait())
        print(started.log, file=sys.stderr)
    assert "Traceback" not in started.log


def write_config(folder, readers, **more):
    """A configuration whose socket and journal are in `folder` too."""
    path = folder / "readerd.yaml"
    config = {"readers": readers, "socket": "readerd.sock", "journal": {"path": "events.db"}}
    path.write_text(yaml.safe_dump(config | more, sort_keys=False))
    return path


def daemon(folder, readers, *, env=None, **more):
    """`readerd run --print`, for `async with`."""
    return running("run", "-c", write_config(folder, readers, **more), "--print", env=env)


def _start(arguments, env, **options):
    return asyncio.create_subprocess_exec(
        *READERD,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | (env or {}),
        **options,
    )


async def _end(process):
    with suppress(ProcessLookupError):
        process.kill()
    await process.wait()
