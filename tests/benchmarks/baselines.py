"""Three plain programs that check each frame: `baselines LOOP KIND FAMILY BAUD PORT...`.

Each prints its count of good frames when it is ready, and again for each line on stdin.
"""

import asyncio
import os
import sys
import threading
import tty
from functools import reduce
from importlib import import_module
from operator import xor
from time import monotonic

import serial
import serial_asyncio

good = 0
last_seen = {}


def check_schlegel(frame):
    global good
    if frame[0] == 0x50 and not reduce(xor, frame):
        good += 1
        last_seen[frame[13:-1]] = monotonic()


def check_easyident(line):
    global good
    if sum(line[:-6]) == int(line[-6:-2], 16):
        good += 1
        last_seen[line.split(b",")[3]] = monotonic()


def bare(family, port, baud):
    """A bare `add_reader` loop."""
    fd = os.open(port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
    tty.setraw(fd)
    buffer = b""

    def schlegel():
        nonlocal buffer
        buffer += os.read(fd, 1024)
        while len(buffer) >= 5 and len(buffer) >= (size := 5 + buffer[2]):
            check_schlegel(buffer[:size])
            buffer = buffer[size:]

    def easyident():
        nonlocal buffer
        buffer += os.read(fd, 1024)
        while size := buffer.find(b"\n") + 1:
            check_easyident(buffer[:size])
            buffer = buffer[size:]

    asyncio.get_running_loop().add_reader(fd, schlegel if family == "schlegel" else easyident)


def streams(family, port, baud):
    async def follow():
        reader, _writer = await serial_asyncio.open_serial_connection(url=port, baudrate=baud)
        while family == "schlegel":
            head = await reader.readexactly(3)
            check_schlegel(head + await reader.readexactly(head[2] + 2))
        while True:
            check_easyident(await reader.readuntil(b"\n"))

    return asyncio.create_task(follow())


def threads(family, port, baud):
    line = serial.Serial(port, baud)

    def follow():
        while family == "schlegel":
            head = line.read(3)
            check_schlegel(head + line.read(head[2] + 2))
        buffer = b""
        while True:
            buffer += line.read(line.in_waiting or 1)
            while size := buffer.find(b"\n") + 1:
                check_easyident(buffer[:size])
                buffer = buffer[size:]

    threading.Thread(target=follow, daemon=True).start()


async def main(kind, family, baud, *ports):
    follow = {"bare": bare, "streams": streams, "threads": threads}[kind]
    followers = [follow(family, port, int(baud)) for port in ports]
    await asyncio.sleep(0)
    while followers:
        print(good, flush=True)
        if not await asyncio.to_thread(sys.stdin.readline):
            os._exit(0)


if __name__ == "__main__":
    import_module(sys.argv[1]).run(main(*sys.argv[2:]))
