"""The real process on a character device that umockdev provides, with its ioctls."""

import asyncio
import json
import os
import signal
import sys

import readerd
from tests.support.hubs import status_of
from tests.support.process import write_config
from tests.support.waiting import PATIENCE, brief

NODE = "/dev/input/event905"
NAME = "Sycreader USB Reader"
DEVICE = """\
P: /devices/virtual/input/input905/event905
N: input/event905
E: DEVNAME=/dev/input/event905
E: SUBSYSTEM=input
E: MAJOR=13
E: MINOR=905
A: dev=13:905
"""
IOCTLS = f"@DEV {NODE}\nEVIOCGNAME 21 {NAME.encode().ljust(256, bytes(1)).hex().upper()}\n"
# 0007625328 and Enter, in evemu's format. umockdev makes the structs from it.
TAP = "".join(
    f"E: 0.000000 0001 {code:04x} {value}\nE: 0.000000 0000 0000 0\n"
    for code in (11, 11, 11, 8, 7, 3, 6, 4, 3, 9, 28)
    for value in (1, 0)
)


async def test_a_device_is_named_and_read(tmp_path):
    for name, text in {"device": DEVICE, "ioctls": IOCTLS, "tap": TAP}.items():
        (tmp_path / name).write_text(text)
    reader = {"driver": "keyboard", "port": NODE, "notation": "dec10", "pause": "800ms"}
    run = await asyncio.create_subprocess_exec(
        *("umockdev-run", "-d", tmp_path / "device", "-i", f"{NODE}={tmp_path}/ioctls"),
        *("-e", f"{NODE}={tmp_path}/tap", "--", sys.executable, "-m", "readerd", "run", "--print"),
        *("-c", write_config(tmp_path, {"door": reader})),
        stdout=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        async with asyncio.timeout(PATIENCE):
            for expected in ("online", "arrived 00745A70", "departed 00745A70 untracked"):
                event = json.loads(await run.stdout.readline())
                assert brief(event) == expected, event
        async with readerd.connect(tmp_path / "readerd.sock") as hub:
            assert (await status_of(hub)).model == NAME
    finally:
        os.killpg(run.pid, signal.SIGTERM)
        await run.communicate()
