"""A stand-in for /sys, /proc, /dev and /run, laid out as Linux does it."""

import asyncio
from pathlib import Path

from click.testing import CliRunner

from readerd.cli.main import cli
from tests.support.process import Result


def put(path, text=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{text}\n")


def link(path, target):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(target)


class StandIn:
    """Diagnosis in this process looks here instead of at the machine."""

    def __init__(self, folder, monkeypatch):
        self.root = folder / "root"
        self._plugged = 0
        monkeypatch.setattr("readerd.diagnosis.sysfiles.ROOT", self.root)

    def usb_device(self, usb_id="0403:6001", product="FT232R", serial="", driver=None):
        """Returns the folder of its interface."""
        self._plugged += 1
        name = f"1-{self._plugged}"
        device = self.root / "sys/devices/pci0000:00/usb1" / name
        vendor, product_id = usb_id.split(":")
        facts = {"idVendor": vendor, "idProduct": product_id, "product": product, "serial": serial}
        for fact, value in facts.items():
            put(device / fact, value)
        link(device / "driver", "../../../../bus/usb/drivers/usb")
        interface = device / f"{name}:1.0"
        put(interface / "bInterfaceClass", "ff")
        if driver:
            link(interface / "driver", f"../../../../../bus/usb/drivers/{driver}")
        link(self.root / "sys/bus/usb/devices" / name, device)
        link(self.root / "sys/bus/usb/devices" / interface.name, interface)
        return interface

    def adapter(self, name, port=None, *, serial="A1", latency=1, driver="ftdi_sio", udev=""):
        """A USB adapter whose device is `port`, a pty. Returns its name in /dev."""
        folder = self.usb_device(serial=serial, driver=driver) / name
        put(folder / "latency_timer", latency)
        link(folder / "driver", f"../../../../../../bus/usb-serial/drivers/{driver}")
        by_id = self.by_id(serial)
        Path(by_id).unlink(missing_ok=True)
        link(Path(by_id), f"../../{name}")
        link(Path(self.by_path(self._plugged)), f"../../{name}")
        put(self.root / "sys/class/tty" / name / "dev", f"188:{self._plugged}")
        put(self.root / f"run/udev/data/c188:{self._plugged}", f"I:1\nE:ID_BUS=usb\n{udev}")
        return self._tty(name, folder, port)

    def uart(self, name, port=None, *, kind=4, is_console=False):
        put(self.root / "sys/class/tty" / name / "type", kind)
        put(self.root / "sys/devices/platform" / name / "uevent")
        if is_console:
            put(self.root / "sys/class/tty/console/active", f"tty0 {name}")
        return self._tty(name, self.root / "sys/devices/platform" / name, port)

    def by_id(self, serial):
        return str(self.root / f"dev/serial/by-id/usb-FTDI_FT232R_{serial}-if00-port0")

    def by_path(self, number):
        return str(self.root / f"dev/serial/by-path/pci-0000:00-usb-0:{number}:1.0-port0")

    def process(self, pid, name, has_open=None, service=None):
        put(self.root / f"proc/{pid}/comm", name)
        if service:
            put(self.root / f"proc/{pid}/cgroup", f"0::/system.slice/{service}")
            put(self.root / f"proc/{pid}/status", f"Name:\t{name}\nPPid:\t1\nUid:\t0")
        if has_open:
            link(self.root / f"proc/{pid}/fd/3", Path(has_open).resolve())

    def _tty(self, name, device_folder, port):
        link(self.root / "sys/class/tty" / name / "device", device_folder)
        link(self.root / "dev" / name, port or self.root / f"nowhere-{name}")
        return str(self.root / "dev" / name)


async def in_process(*arguments, stdin=None):
    """Runs a subcommand in a thread, where it sees the stand-in, while simulators run here."""
    words = [str(argument) for argument in arguments]
    done = await asyncio.to_thread(CliRunner().invoke, cli, words, stdin, catch_exceptions=False)
    return Result(done.exit_code, done.stdout, done.stderr)
