"""What the benchmarks share."""

import argparse
import asyncio
import io
import os
import selectors
import time
from contextlib import redirect_stderr
from pathlib import Path


class _NeverAsleep(selectors.DefaultSelector):
    def select(self, timeout=None):
        os.sched_yield()  # the kernel moves a pty's bytes in a thread of its own
        return super().select(0)


def run_precisely(main, description):
    """Runs `main(quick)` on a loop that spins: a real reader waits for no scheduler."""
    loop = asyncio.SelectorEventLoop(_NeverAsleep())
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        asyncio.set_event_loop(loop)  # Python 3.11 watches child processes from this one
        runner.run(main(is_quick(description)))


def is_quick(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    return parser.parse_args().quick


def without_daemon_log():
    return redirect_stderr(io.StringIO())


def cpu_seconds(pid):
    """Of all the process's threads, to the nanosecond. This is Linux's clock id for that."""
    return time.clock_gettime(~pid << 3 | 2)


def resident_megabytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmRSS:")[2].split()[0]) / 1000
