import fcntl
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from readerd.diagnosis.processes import Process, Processes
from tests.support.machine import link, put


@contextmanager
def python(code):
    """Runs until the block ends, and gives its pid and the first line that it prints."""
    command = [sys.executable, "-uc", f"import os\n{code}\ninput()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        try:
            yield child.pid, child.stdout.readline().decode().strip()
        finally:
            child.kill()


def test_a_real_process_is_found_and_the_ptys_maker_is_not():
    with python("print(os.ttyname(os.openpty()[1]))") as (_, port):
        assert Processes(Path("/")).holding(port) == []
        with python(f"print(os.open({port!r}, os.O_RDWR | os.O_NOCTTY))") as (pid, _):
            assert [holder.pid for holder in Processes(Path("/")).holding(port)] == [pid]


def test_a_lock_names_a_process_whose_descriptors_cannot_be_read(machine, pty):
    descriptor = os.open(pty, os.O_RDWR | os.O_NOCTTY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        locks = Path("/proc/locks").read_text()
    finally:
        os.close(descriptor)
    put(machine.root / "proc/locks", locks.replace(f" {os.getpid()} ", " 4194400 "))
    machine.process(4194400, "readerd")
    assert Process(4194400, "readerd", is_readerd=True) in Processes(machine.root).holding(pty)


def test_a_lock_file_counts_only_while_its_process_lives(machine, pty):
    put(machine.root / f"run/lock/LCK..{Path(pty).name}", "       812 minicom pi")
    assert Processes(machine.root).holding(pty) == []
    machine.process(812, "minicom")
    assert Processes(machine.root).holding(pty) == [Process(812, "minicom")]


def test_processes_that_vanish_or_cannot_be_read_are_passed_over(machine, pty):
    link(machine.root / "proc/7", "gone")
    put(machine.root / "proc/8/fd", "no folder")
    put(machine.root / "proc/9/fd/3", "no link")
    machine.process(10, "screen", has_open=pty)
    assert Processes(machine.root).holding(pty) == [Process(10, "screen")]
