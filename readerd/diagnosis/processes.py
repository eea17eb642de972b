"""Which processes run, and which of them have a port."""

import os
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from readerd.diagnosis.sysfiles import entries_of, is_same_file, real, target_of, text_of

_LOCK = re.compile(r"^\d+: \w+ +\w+ +\w+ +(\d+) (\w+:\w+:\d+) ", re.MULTILINE)
_SERVICE = re.compile(r":/system\.slice/(?:[^/\n]+\.slice/)*([^/\n]+\.service)$", re.MULTILINE)
_PTY_NUMBER = re.compile(r"^tty-index:\s*(\d+)", re.MULTILINE)


@dataclass(frozen=True)
class Process:
    """A running process. `name` is empty if /proc hides it."""

    pid: int
    name: str
    service: str = ""
    """The systemd service whose main process this is, if any."""
    is_readerd: bool = False

    def __str__(self) -> str:
        return f"{self.name or 'a process'} (pid {self.pid})"


class Processes:
    """A snapshot of /proc. Each part is read once, on first use, for any number of ports."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._proc = root / "proc"

    def is_running(self, name: str) -> bool:
        return name in self._names

    def holding(self, port: str) -> list[Process]:
        """Other processes that have the port open or locked.

        Only root sees another user's descriptors, but everybody sees locks.
        """
        device = real(port)
        descriptors = self._descriptors.get(str(device), [])
        if device.parent.name == "pts":
            # Compare the files, since pty numbers repeat across containers. Skip the process that
            # created the pty: it is the other end, not a competitor.
            creators = self._pty_creators[device.name]
            pids = {pid for pid, link in descriptors if is_same_file(link, device)} - creators
        else:
            pids = {pid for pid, _ in descriptors}
        pids |= self._lockers(device)
        return [self._process(pid) for pid in sorted(pids - {0, os.getpid()})]

    def has_other_readerd(self) -> bool:
        """Whether any other readerd command runs, which could be a daemon on another socket."""
        pids = {int(folder.name) for folder in self._folders} - {os.getpid()}
        return any(self._process(pid).is_readerd for pid in pids)

    def has_deleted(self, path: str) -> bool:
        """Whether a process has a deleted file open that was at `path`."""
        return f"{real(path)} (deleted)" in self._descriptors

    def _process(self, pid: int) -> Process:
        folder = self._proc / str(pid)
        name, service = text_of(folder / "comm"), _SERVICE.search(text_of(folder / "cgroup"))
        # Name a service only for its main process. Otherwise a command in an SSH session would
        # lead to the advice to stop ssh.service.
        is_main = "\nPPid:\t1\n" in text_of(folder / "status")
        is_readerd = name == "readerd" or "\0-m\0readerd\0" in text_of(folder / "cmdline")
        return Process(pid, name, service[1] if service and is_main else "", is_readerd)

    def _lockers(self, device: Path) -> set[int]:
        try:
            status = device.stat()
        except OSError:
            return set()
        inode = f"{os.major(status.st_dev):02x}:{os.minor(status.st_dev):02x}:{status.st_ino}"
        pids = set(self._locks[inode])
        # Terminal programs lock a port with a file that holds their pid.
        owner = text_of(self._root / "run/lock" / f"LCK..{device.name}")
        if (pid := re.match(r"[0-9]{1,10}", owner)) and self._proc / pid[0] in self._folders:
            pids.add(int(pid[0]))
        return pids

    @cached_property
    def _folders(self) -> list[Path]:
        return [folder for folder in entries_of(self._proc) if folder.name.isdecimal()]

    @cached_property
    def _names(self) -> set[str]:
        return {text_of(folder / "comm") for folder in self._folders}

    @cached_property
    def _descriptors(self) -> dict[str, list[tuple[int, Path]]]:
        by_target = defaultdict(list)
        for folder in self._folders:
            for link in entries_of(folder / "fd"):
                by_target[target_of(link)].append((int(folder.name), link))
        return dict(by_target)

    @cached_property
    def _pty_creators(self) -> defaultdict[str, set[int]]:
        creators = defaultdict(set)
        for master in ("/dev/ptmx", "/dev/pts/ptmx"):
            for pid, link in self._descriptors.get(master, []):
                if number := _PTY_NUMBER.search(text_of(link.parents[1] / "fdinfo" / link.name)):
                    creators[number[1]].add(pid)
        return creators

    @cached_property
    def _locks(self) -> defaultdict[str, set[int]]:
        locks = defaultdict(set)
        for pid, inode in _LOCK.findall(text_of(self._proc / "locks")):
            locks[inode].add(int(pid))
        return locks
