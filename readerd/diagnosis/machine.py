"""This machine's serial ports and USB devices, from /sys, /dev and udev's database."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from readerd.diagnosis import sysfiles
from readerd.diagnosis.processes import Processes
from readerd.diagnosis.sysfiles import entries_of, real, target_of, text_of
from readerd.diagnosis.systemd_unit import ServiceUnit

_MODEM_DRIVERS = ("option", "option1", "qcserial", "sierra")


@dataclass(frozen=True)
class UsbDevice:
    """A USB device, as /sys describes it."""

    folder: Path
    id: str
    """Such as "0403:6001"."""
    product: str
    serial: str

    @property
    def drivers(self) -> set[str]:
        """The kernel drivers of its interfaces. `usbfs` means that a program has claimed one."""
        interfaces = (entry for entry in entries_of(self.folder) if ":" in entry.name)
        return {_driver_of(interface) for interface in interfaces} - {""}


@dataclass(frozen=True)
class SerialPort:
    """A USB adapter's port, or an on-board UART."""

    device: Path
    folder: Path
    """Its folder in /sys/class/tty."""
    usb: UsbDevice | None


class Machine:
    """A snapshot of the machine's devices. Each part is read once, on first use, which blocks."""

    def __init__(self, service: ServiceUnit | None = None) -> None:
        self.service = service
        """If set, permissions are checked for this service, not for the current user."""
        self._root = sysfiles.ROOT
        self.processes = Processes(self._root)

    @cached_property
    def ports(self) -> list[SerialPort]:
        """USB adapters and on-board UARTs that exist, but no console and no modem."""
        ttys = self._root / "sys/class/tty"
        consoles = text_of(ttys / "console/active").split()
        ports = []
        for folder in entries_of(ttys):
            if folder.name in consoles or not target_of(folder / "device"):
                continue
            usb = next(filter(None, map(_usb_device, real(folder / "device").parents)), None)
            # The kernel creates ttyS0 to ttyS31 even without hardware. Type 0 means no UART.
            is_uart = folder / "type" in entries_of(folder) and text_of(folder / "type") != "0"
            if (usb or is_uart) and _driver_of(folder / "device") not in _MODEM_DRIVERS:
                ports.append(SerialPort(self._root / "dev" / folder.name, folder, usb))
        return sorted(ports, key=lambda port: port.usb is None)

    @cached_property
    def usb_devices(self) -> list[UsbDevice]:
        folders = entries_of(self._root / "sys/bus/usb/devices")
        return list(filter(None, (_usb_device(real(folder)) for folder in folders)))

    def port_at(self, path: str) -> SerialPort | None:
        return self._ports_by_device.get(real(path))

    def stable_name(self, path: str) -> str:
        """Returns a name of this adapter that survives a reboot, or else `path`."""
        port = self.port_at(path)
        if port is None or port.usb is None:
            return path
        device = real(path)
        by_id = None if self.has_duplicate_id(port) else self._by_id.get(device)
        return str(by_id or self._by_path.get(device) or path)

    def has_duplicate_id(self, port: SerialPort) -> bool:
        """Whether another adapter has the same id, so that the name by id may lead to either."""
        own = port.usb
        return own is not None and any(
            other != own
            and (other.id, other.product, other.serial) == (own.id, own.product, own.serial)
            for other in self.usb_devices
        )

    def udev_properties(self, port: SerialPort) -> dict[str, str]:
        record = text_of(self._root / "run/udev/data" / f"c{text_of(port.folder / 'dev')}")
        lines = (line[2:].partition("=") for line in record.splitlines() if line.startswith("E:"))
        return {name: value for name, _, value in lines}

    @cached_property
    def _ports_by_device(self) -> dict[Path, SerialPort]:
        return {real(port.device): port for port in self.ports}

    @cached_property
    def _by_id(self) -> dict[Path, Path]:
        return _links_in(self._root / "dev/serial/by-id")

    @cached_property
    def _by_path(self) -> dict[Path, Path]:
        return _links_in(self._root / "dev/serial/by-path")


def _links_in(folder: Path) -> dict[Path, Path]:
    """The first link to each device."""
    return {real(link): link for link in reversed(entries_of(folder))}


def _driver_of(folder: Path) -> str:
    return Path(target_of(folder / "driver")).name


def _usb_device(folder: Path) -> UsbDevice | None:
    vendor = text_of(folder / "idVendor")
    if not vendor:
        return None
    usb_id = f"{vendor}:{text_of(folder / 'idProduct')}"
    return UsbDevice(folder, usb_id, text_of(folder / "product"), text_of(folder / "serial"))
