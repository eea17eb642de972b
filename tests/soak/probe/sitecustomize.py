"""On the soaked daemon's PYTHONPATH: answers two signals with a number on stdout."""

import asyncio
import gc
import os
import signal
import sys


def _count_tasks(*_):
    os.write(1, b"%d\n" % len(asyncio.all_tasks()))


def _count_objects(*_):
    gc.collect()
    os.write(1, b"%d\n" % sys.getallocatedblocks())


signal.signal(signal.SIGUSR1, _count_tasks)
signal.signal(signal.SIGUSR2, _count_objects)
