"""Checks USB serial adapters: kernel driver, brltty, ModemManager, latency timer, stable name."""

from shlex import quote

from readerd.diagnosis.finding import Finding
from readerd.diagnosis.machine import Machine, SerialPort, UsbDevice
from readerd.diagnosis.probes import Probes
from readerd.diagnosis.sysfiles import text_of

# The kernel modules for USB serial chips, by vendor id.
_CHIP_MODULES = {"0403": "ftdi_sio", "067b": "pl2303", "10c4": "cp210x", "1a86": "ch341"}
_APPLY_RULES = "sudo udevadm control --reload && sudo udevadm trigger --action=add -s {}"


def driverless_adapters(machine: Machine, probes: Probes) -> list[Finding]:
    """Adapters that are plugged in and have no port. They need not be readers."""
    known = {
        usb_id.lower(): (module, f"a {family} reader")
        for family, probe in probes.by_family.items()
        for usb_id, module in probe.usb_ids.items()
    }
    findings = []
    for device in machine.usb_devices:
        chip = (_CHIP_MODULES.get(device.id[:4]), device.product or "a serial adapter")
        module, what = known.get(device.id, chip)
        if module and device.drivers <= {"usbfs"}:
            name = f"USB device {device.id} ({what})"
            findings.append(_without_driver(machine, device, name, module))
    return findings


def adapter_warnings(machine: Machine, path: str) -> list[Finding]:
    """Warns of ModemManager, and of a port name that can change."""
    port = machine.port_at(path)
    if port is None or port.usb is None:
        return []
    findings = (_modem_manager(machine, port, port.usb), _unstable_name(machine, port, path))
    return [finding for finding in findings if finding]


def slow_latency_timer(machine: Machine, path: str) -> list[Finding]:
    """Call this after the port was opened, since opening it lowers the timer if it can."""
    port = machine.port_at(path)
    latency = text_of(port.folder / "device/latency_timer") if port else ""
    if port is None or not latency.isdecimal() or int(latency) <= 1:
        return []
    text = f"the adapter's latency timer holds each reply back for up to {latency} ms"
    rule = 'ACTION=="add", SUBSYSTEM=="usb-serial", DRIVER=="ftdi_sio", ATTR{latency_timer}="1"'
    return [Finding("warning", text, "set it to 1 ms", _udev_rule("latency", rule, "usb-serial"))]


def _without_driver(machine: Machine, device: UsbDevice, name: str, module: str) -> Finding:
    if machine.processes.is_running("brltty"):
        return Finding(
            "warning",
            f"{name} has no port: brltty runs, and takes such adapters for braille displays",
            "unless somebody here uses one, turn brltty off and plug the adapter in again",
            ("sudo systemctl mask --now brltty.service brltty-udev.service",),
        )
    if device.drivers:
        return Finding(
            "warning",
            f"{name} has no port: a program has taken it from the kernel",
            "stop the program that this lists, and plug the adapter in again",
            ("sudo fuser -v /dev/bus/usb/*/*",),
        )
    folder = "ch341-uart" if module == "ch341" else module
    new_id = f"/sys/bus/usb-serial/drivers/{folder}/new_id"
    register = f"modprobe {module}; echo {device.id.replace(':', ' ')} > {new_id}"
    run = f'RUN+="/bin/sh -c {quote(register)}"'
    rule = f'ACTION=="add", SUBSYSTEM=="usb", {_matching(device, "ATTR")}, {run}'
    return Finding(
        "warning",
        f"{name} has no port: no kernel driver is bound to it",
        f"register its id with {module}",
        _udev_rule(f"driver-{device.id.replace(':', '-')}", rule, "usb"),
    )


def _modem_manager(machine: Machine, port: SerialPort, usb: UsbDevice) -> Finding | None:
    properties = machine.udev_properties(port)
    is_ignored = "1" in (properties.get("ID_MM_DEVICE_IGNORE"), properties.get("ID_MM_PORT_IGNORE"))
    if is_ignored or not machine.processes.is_running("ModemManager"):
        return None
    rule = f'{_matching(usb, "ATTRS")}, ENV{{ID_MM_DEVICE_IGNORE}}="1"'
    return Finding(
        "warning",
        "ModemManager runs, and may take this adapter for a modem whenever it is plugged in",
        "tell it to leave the adapter alone",
        _udev_rule(f"no-modem-{usb.id.replace(':', '-')}", rule, "tty"),
    )


def _unstable_name(machine: Machine, port: SerialPort, path: str) -> Finding | None:
    stable = machine.stable_name(path)
    if stable == path:
        return None
    if path == str(port.device):
        why = "USB adapters are numbered in the order in which they appear"
    elif "/by-id/" in path and machine.has_duplicate_id(port):
        why = "two adapters share this id"
    else:
        return None
    return Finding(
        "warning", f"this name can lead to another reader: {why}", f"set 'port: {stable}'"
    )


def _matching(device: UsbDevice, key: str) -> str:
    vendor, _, product = device.id.partition(":")
    return f'{key}{{idVendor}}=="{vendor}", {key}{{idProduct}}=="{product}"'


def _udev_rule(name: str, rule: str, subsystem: str) -> tuple[str, ...]:
    write = f"echo {quote(rule)} | sudo tee /etc/udev/rules.d/70-readerd-{name}.rules"
    return (write, _APPLY_RULES.format(subsystem))
