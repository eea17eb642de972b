"""What can be told of a port without opening it."""

import grp
import os
import pwd
import stat
from pathlib import Path
from shlex import quote

from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.processes import Process
from readerd.diagnosis.sysfiles import real

_PORTS_NAMED = 4


def obstacle(machine: Machine, port: str) -> Finding | None:
    """What keeps this process from having the device to itself."""
    return absence(machine, port) or lack_of_permission(port) or other_holders(machine, port)


def absence(machine: Machine, port: str) -> Finding | None:
    try:
        mode = Path(port).stat().st_mode
    except PermissionError:
        return None
    except OSError:
        return Finding("fault", "no such device", _what_is_there(machine))
    if stat.S_ISCHR(mode):
        return None
    return Finding("fault", "not a serial port", _what_is_there(machine))


def lack_of_permission(path: str) -> Finding | None:
    """For a device or a socket, or a folder on the way to it."""
    if os.access(path, os.R_OK | os.W_OK):
        return None
    target = real(path)
    closed = next(
        (folder for folder in target.parents[::-1] if not os.access(folder, os.X_OK)), None
    )
    try:
        status = (closed or target).stat()
    except OSError:
        return None
    needed = stat.S_IXGRP if closed else stat.S_IRGRP | stat.S_IWGRP
    user, group = user_name(), _group_name(status.st_gid)
    if status.st_mode & needed != needed or status.st_gid == 0:
        advice = f"{closed or target} is open to no group that you should join"
        if not stat.S_ISCHR(status.st_mode):
            return Finding("fault", "permission denied", advice)
        mend = (f"sudo chgrp dialout {quote(str(target))}", f"sudo chmod g+rw {quote(str(target))}")
        return Finding("fault", "permission denied", f"{advice}; give it to dialout", mend)
    if status.st_gid in (os.getgid(), *os.getgroups()):
        advice = f"{user} is in its group {group}, so a sandbox or a security policy forbids it"
        return Finding("fault", "permission denied", advice)
    if user in _members(status.st_gid):
        advice = f"{user} joined the group {group} after this session began; log in again"
        return Finding("fault", "permission denied", advice)
    join = f"sudo usermod -aG {quote(group)} {quote(user)}"
    return Finding(
        "fault", "permission denied", f"join the group {group}, then log in again", (join,)
    )


def other_holders(machine: Machine, port: str) -> Finding | None:
    holders = machine.processes.holding(port)
    if not holders:
        return None
    text = f"held by {', '.join(map(str, holders))}"
    stop = dict.fromkeys(_how_to_stop(holder, port) for holder in holders)
    return Finding("fault", text, "stop that program", tuple(stop))


def user_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return str(os.getuid())


def _what_is_there(machine: Machine) -> str:
    names = [machine.stable_name(str(port.device)) for port in machine.ports[:_PORTS_NAMED]]
    if not names:
        return "this machine has no serial port now; check the cable"
    more = len(machine.ports) - len(names)
    return f"this machine has {', '.join(names)}" + (f" and {more} more" if more else "")


def _how_to_stop(holder: Process, port: str) -> str:
    """Those that the system starts would only come back after a kill."""
    match holder.name:
        case "agetty" | "getty" | "login":
            return f"sudo systemctl mask --now serial-getty@{quote(real(port).name)}.service"
        case "ModemManager" | "brltty":
            return f"sudo systemctl stop {holder.name}.service"
    return f"kill {holder.pid}"


def _group_name(gid: int) -> str:
    try:
        return grp.getgrgid(gid).gr_name
    except KeyError:
        return str(gid)


def _members(gid: int) -> list[str]:
    try:
        return grp.getgrgid(gid).gr_mem
    except KeyError:
        return []
