"""The real `readerd` command, as a process."""

import asyncio
import json
import os
import signal
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from zlib import crc32

import yaml

from tests.support.waiting import PATIENCE

READERD = [sys.executable, "-m", "readerd"]
LOOPS = ("uvloop", "asyncio")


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
    """A subcommand that keeps running. Iterating yields its stdout, as JSON lines."""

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
        print(f"TEST_LOOP={loop_environment(env)['TEST_LOOP']}\n{started.log}", file=sys.stderr)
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


def loop_environment(env=None):
    """Returns the environment for a process, with uvloop hidden from it if it is to use asyncio.

    The test's name chooses the loop, so each test always gets the same one, and each loop gets
    half of the tests. `TEST_LOOP=asyncio` or `uvloop`, in `env` or for the whole run, overrides it.
    """
    env = os.environ | (env or {})
    # Outside pytest the name is empty, which chooses uvloop. The benchmarks rely on that.
    test = env.get("PYTEST_CURRENT_TEST", "").rpartition(" ")[0]
    loop = env.get("TEST_LOOP") or LOOPS[crc32(test.encode()) % 2]
    assert loop in LOOPS
    if loop == "asyncio":
        folders = [str(Path(__file__).with_name("without_uvloop")), env.get("PYTHONPATH")]
        env["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
    return env | {"TEST_LOOP": loop}


def _start(arguments, env, **options):
    return asyncio.create_subprocess_exec(
        *READERD,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=loop_environment(env),
        **options,
    )


async def _end(process):
    with suppress(ProcessLookupError):
        process.kill()
    await process.wait()
