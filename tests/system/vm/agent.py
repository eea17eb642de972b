"""Runs in the guest: executes shell commands that arrive on a virtio port, one JSON line each."""

import json
import subprocess
from pathlib import Path


def main():
    with Path("/dev/virtio-ports/agent").open("r+b", buffering=0) as port:
        port.write(b'"ready"\n')
        for line in port:
            done = subprocess.run(
                ["bash", "-e", "-o", "pipefail", "-c", json.loads(line)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
            )
            reply = json.dumps([done.returncode, done.stdout]).encode() + b"\n"
            while reply:
                reply = reply[port.write(reply) :]


if __name__ == "__main__":
    main()
