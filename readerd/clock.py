"""The clock that goes on while the machine is suspended, unlike the monotonic one."""

import time


def uptime() -> float:
    """Returns the seconds since boot, with suspends. Daemon and client get the same value."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
