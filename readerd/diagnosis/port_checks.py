"""Checks a port without opening it: is it missing, forbidden, or in use?"""

import grp
import os
import pwd
import stat
from contextlib import nullcontext
from pathlib import Path
from shlex import quote

from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine
from readerd.diagnosis.processes import Process
from readerd.diagnosis.sysfiles import real

_MAX_PORTS_LISTED = 4


def port_problem(machine: Machine, port: str) -> Finding | None:
    """Returns the first reason why the device cannot be opened for exclusive use, or None."""
    with machine.service.as_user() if machine.service else nullcontext():
        denied = missing_permission(port, is_service=bool(machine.service))
    return missing_device(machine, port) or denied or other_holders(machine, port)


def missing_device(machine: Machine, port: str) -> Finding | None:
    """Returns a fault if `port` does not exist or is not a device."""
    try:
        mode = Path(port).stat().st_mode
    except PermissionError:
        return None
    except OSError:
        return Finding("fault", "no such device", _list_ports(machine))
    if stat.S_ISCHR(mode):
        return None
    return Finding("fault", "not a serial port", _list_ports(machine))


def missing_permission(path: str, *, is_service: bool) -> Finding | None:
    """Returns a fault if the device, or a folder above it, is not accessible."""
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
    user, group = user_name(), _group(status.st_gid).gr_name
    if status.st_mode & needed != needed or status.st_gid == 0:
        advice = f"{closed or target} is open to no group that you should join"
        if not stat.S_ISCHR(status.st_mode):
            return Finding("fault", "permission denied", advice)
        fix = (f"sudo chgrp dialout {quote(str(target))}", f"sudo chmod g+rw {quote(str(target))}")
        return Finding("fault", "permission denied", f"{advice}; give it to dialout", fix)
    if status.st_gid in (os.getgid(), *os.getgroups()):
        advice = f"{user} is in its group {group}, so a sandbox or a security policy forbids it"
        return Finding("fault", "permission denied", advice)
    if is_service:
        advice = f"add SupplementaryGroups={group} under [Service]"
        return Finding("fault", "permission denied", advice, ("sudo systemctl edit readerd",))
    if user in _group(status.st_gid).gr_mem:
        advice = f"{user} joined the group {group} after this session began; log in again"
        return Finding("fault", "permission denied", advice)
    join = f"sudo usermod -aG {quote(group)} {quote(user)}"
    return Finding(
        "fault", "permission denied", f"join the group {group}, then log in again", (join,)
    )


def other_holders(machine: Machine, port: str, *, skip_daemon: bool = False) -> Finding | None:
    """Returns a fault if other processes have the port open or locked."""
    holders = machine.processes.holding(port)
    if skip_daemon:  # where /proc hides the daemon's name, only its lock is visible
        holders = [holder for holder in holders if holder.name and not holder.is_readerd]
    if not holders:
        return None
    text = f"held by {', '.join(map(str, holders))}"
    stop = dict.fromkeys(_how_to_stop(holder, port) for holder in holders)
    advice = "stop that program"
    if all(holder.is_readerd for holder in holders):
        advice = "a readerd is using it, see `readerd status`; to free the port, stop it"
    return Finding("fault", text, advice, tuple(stop))


def user_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return str(os.getuid())


def _list_ports(machine: Machine) -> str:
    names = [machine.stable_name(str(port.device)) for port in machine.ports[:_MAX_PORTS_LISTED]]
    if not names:
        return "this machine has no serial port now; check the cable"
    more = len(machine.ports) - len(names)
    return f"this machine has {', '.join(names)}" + (f" and {more} more" if more else "")


def _how_to_stop(holder: Process, port: str) -> str:
    """Returns a command. A system service would be restarted after a plain kill."""
    match holder.name:
        case "agetty" | "getty" | "login":
            return f"sudo systemctl mask --now serial-getty@{quote(real(port).name)}.service"
        case "ModemManager" | "brltty":
            return f"sudo systemctl stop {holder.name}.service"
    if holder.service == "readerd.service":  # the socket unit would start it again
        return "sudo systemctl stop readerd.socket readerd.service"
    return (
        f"sudo systemctl stop {quote(holder.service)}" if holder.service else f"kill {holder.pid}"
    )


def _group(gid: int) -> grp.struct_group:
    try:
        return grp.getgrgid(gid)
    except KeyError:
        return grp.struct_group((str(gid), "", gid, []))
