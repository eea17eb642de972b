"""A Debian guest under QEMU, with USB and without a network."""

import json
import shlex
import socket
import subprocess
import time
from contextlib import ExitStack

# Emulation is slow, and stalls when the host is busy.
TIMEOUT = 900
WAIT = 240

# Starts many times faster than the command `readerd`.
_CLIENT = """
import _socket, sys
client = _socket.socket(_socket.AF_UNIX)
client.connect("/run/readerd/readerd.sock")
client.sendall(sys.argv[1].encode() + b"\\n")
print(open(client.fileno(), closefd=False).readline())
"""


def until(condition, what):
    """Returns the first true result of `condition()`."""
    deadline = time.monotonic() + WAIT
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timeout while waiting until {what}"
        time.sleep(1)
    return result


class Guest:
    """Runs a copy of the disk in `image`. /dev/vdb is the archive `files`."""

    def __init__(self, image, folder, files, serial_port):
        self._image, self._folder, self._files = image, folder, files
        self._serial_port = serial_port
        self._running = ExitStack()
        subprocess.run(["cp", "--sparse=always", image / "disk", folder / "disk"], check=True)

    def boot(self):
        """Starts the guest with nothing plugged in, and waits for its agent."""
        folder = self._folder
        ends = {name: socket.socketpair() for name in ("agent", "monitor")}
        passed = {name: far.fileno() for name, (_, far) in ends.items()}
        command = [
            *("qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none"),
            # Without a PS/2 keyboard, keys go to the one on USB.
            *("-machine", "pc,i8042=off", "-accel", "tcg", "-m", "1024", "-no-reboot"),
            *("-kernel", self._image / "kernel", "-initrd", self._image / "initrd"),
            *("-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off"),
            *("-serial", f"file:{folder}/console.log"),
            # The host's cache stands for the disk itself: it outlasts QEMU, unlike the guest's.
            *("-drive", f"file={folder}/disk,format=raw,if=virtio,cache=unsafe"),
            *("-drive", f"file={self._files},format=raw,if=virtio,readonly=on"),
            *("-device", "qemu-xhci", "-device", "virtio-serial"),
            *("-chardev", f"socket,id=agent,fd={passed['agent']}"),
            *("-device", "virtserialport,chardev=agent,name=agent"),
            *("-chardev", f"socket,id=monitor,fd={passed['monitor']}"),
            *("-mon", "monitor,mode=control"),
            *("-chardev", f"serial,id=reader,path={self._serial_port}"),
        ]
        qemu = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=passed.values())
        self._running.enter_context(qemu)
        self._running.callback(qemu.kill)
        streams = []
        for near, far in ends.values():
            with near, far:
                near.settimeout(TIMEOUT)
                streams.append(self._running.enter_context(near.makefile("rw")))
        self._agent, self._monitor = streams
        self._qemu("qmp_capabilities")
        assert self._receive(self._agent) == "ready"

    def cut_power(self):
        self._running.close()

    def attempt(self, script):
        """Runs a bash script as root, and returns its status and output."""
        print(json.dumps(script), file=self._agent, flush=True)
        return tuple(self._receive(self._agent))

    def run(self, script):
        """Runs a bash script that must succeed, and returns its output."""
        status, output = self.attempt(script)
        assert status == 0, f"{script}\n{output}"
        return output.strip()

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} | install -D -m 644 /dev/stdin {path}")

    def request(self, method, **params):
        """Returns the shell command that sends one request to the daemon."""
        message = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
        return shlex.join(["python3", "-I", "-S", "-c", _CLIENT, message])

    def ask(self, method, **params):
        """Returns the daemon's result for one request."""
        answer = json.loads(self.run(self.request(method, **params)))
        assert "result" in answer, answer
        return answer["result"]

    def plug_adapter(self):
        """Plugs in an FTDI adapter that leads to `serial_port`."""
        options = {"chardev": "reader", "serial": "A10KXYZ1", "always-plugged": True}
        self._qemu("device_add", driver="usb-serial", id="adapter", **options)

    def plug_keyboard(self):
        self._qemu("device_add", driver="usb-kbd", id="keyboard", serial="KIOSK1")

    def unplug(self, device):
        """Unplugs "adapter" or "keyboard"."""
        self._qemu("device_del", id=device)

    def type(self, digits):
        for key in [*digits, "ret"]:
            self._qemu("send-key", keys=[{"type": "qcode", "data": key}], **{"hold-time": 50})

    def _qemu(self, command, **arguments):
        message = {"execute": command, "arguments": arguments}
        print(json.dumps(message), file=self._monitor, flush=True)
        while "return" not in (answer := self._receive(self._monitor)):
            assert "error" not in answer, answer

    def _receive(self, stream):
        line = stream.readline()
        assert line, f"QEMU has ended; see {self._folder}/console.log"
        return json.loads(line)
