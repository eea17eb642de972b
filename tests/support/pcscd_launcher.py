"""Runs inside new mount and network namespaces, and becomes pcscd. See `pcscd.py`."""

import fcntl
import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

SIOCSIFFLAGS, IFF_UP = 0x8914, 1

channel, count, folder, *command = sys.argv[1:]
with socket.socket() as any_socket:
    fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
# Hide the machine's own pcscd, and the drivers with which this one would take its USB readers.
for hidden in filter(os.path.isdir, ["/run", "/usr/lib/pcsc"]):
    subprocess.run(["mount", "-n", "-t", "tmpfs", "none", hidden], check=True)
Path("/run/pcscd").mkdir()
subprocess.run(["mount", "-n", "--bind", folder, "/run/pcscd"], check=True)
# A socket stays in the namespace in which it was made, so the test can reach vpcd with these.
sockets = [socket.socket() for _ in range(int(count))]
with socket.socket(fileno=int(channel)) as parent:
    socket.send_fds(parent, [b"."], [one.fileno() for one in sockets])
os.execv(command[0], command)
