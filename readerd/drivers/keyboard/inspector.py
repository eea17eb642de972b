"""Finds and checks keyboard readers for `scan` and `doctor`, from sysfs. It opens no device."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from shlex import quote

from readerd.drivers.inspection import Finding, Found, Identity, Inspector
from readerd.drivers.keyboard.device import is_input
from readerd.values import printable

_READER_IDS = ("ffff:0035", "08ff:0009", "1c40:05ab")
# Real keyboards, barcode scanners and foot switches have these ids and names too.
_DOUBTFUL_IDS = ("413d:2107",)
_DOUBTFUL_NAME = re.compile("reader|rfid|nfc", re.I)
_DIGIT_KEYS = 0xFFC  # the bits of the key codes 2 to 11
_RULES = "/etc/udev/rules.d/69-readerd-names.rules"


@dataclass(frozen=True)
class _Device:
    """An event device, as sysfs describes it."""

    node: str
    """Such as event3."""
    name: str
    usb_id: str
    socket: str
    """Where it is plugged in. The nodes of one USB device have the same."""
    has_digits: bool

    @property
    def is_reader(self) -> bool:
        name = self.name.lower()
        return self.usb_id in _READER_IDS or ("rfid" in name and "keyboard" not in name)


class KeyboardInspector(Inspector):
    """Suggests only known readers: to grab a real keyboard would take it from its user."""

    def find(self, root: Path) -> Mapping[str, Found]:
        keyboards = _keyboards(root)
        return {
            _stable_path(root, one, keyboards): Found(Identity(model=one.name))
            for one in keyboards
            if one.is_reader
        }

    def check(self, root: Path, port: str | None) -> Sequence[Finding]:
        keyboards = _keyboards(root)
        if port is not None:
            return _check_port(root, port, keyboards)
        return [
            Finding(
                "warning",
                f"{one.name} ({one.usb_id}) may be a reader that types, or a real keyboard",
                "if it types a number for a tag, set 'driver: keyboard' and "
                f"'port: {_stable_path(root, one, keyboards)}'",
            )
            for one in keyboards
            if not one.is_reader
            and (one.usb_id in _DOUBTFUL_IDS or _DOUBTFUL_NAME.search(one.name))
        ]


def _check_port(root: Path, port: str, keyboards: list[_Device]) -> list[Finding]:
    path = root / port.lstrip("/") if port.startswith("/dev/") else Path(port)
    try:
        status = path.stat()
    except OSError as error:
        readers = [_stable_path(root, one, keyboards) for one in keyboards if one.is_reader]
        advice = f"a reader is at {readers[0]}" if readers else "see ls /dev/input/by-id"
        cause = "no such device" if isinstance(error, FileNotFoundError) else error.strerror
        return [Finding("fault", f"{port}: {cause}", f"check the cable and 'port'; {advice}")]
    device = _describe(root, Path(os.path.realpath(path)).name)
    if not (device.name or is_input(status)):
        advice = "name the reader's link in /dev/input/by-id that ends with -event-kbd"
        return [Finding("fault", f"{port}: not an event device", advice)]
    if device.name and not device.has_digits:
        advice = "unless it types on the keypad, name its other link, which ends with -event-kbd"
        return [Finding("warning", f"{port}: {device.name} has no row of digit keys", advice)]
    findings, stable = [], port
    if device.name:
        findings.append(Finding("ok", f"is {device.name} ({device.usb_id})"))
        if not port.startswith(("/dev/input/by-id/", "/dev/input/by-path/")):
            stable = _stable_path(root, device, keyboards)
    if re.fullmatch(r"/dev/input/event[0-9]+", port):
        text = f"after a restart, {port} may be a real keyboard, which readerd would grab"
        advice = f"set 'port: {stable}'" if stable != port else "give it a name with a udev rule"
        findings.append(Finding("warning", text, advice))
    if not os.access(path, os.R_OK, effective_ids=True):
        findings.append(_no_access(port, stable))
    return findings


def _no_access(port: str, stable: str) -> Finding:
    text = f"{port}: permission denied"
    if not re.fullmatch(r"/dev/input/by-(id|path)/[\w#+.:=@-]+", stable):
        return Finding("fault", text, "let readerd's user read this one file")
    link, name = stable.removeprefix("/dev/"), Path(stable).name
    rule = f'SUBSYSTEM=="input", SYMLINK=="{link}", ENV{{READERD_NAME}}="{name}"'
    return Finding(
        "fault",
        text,
        "give this one device to the service's user, since the group input has every keyboard",
        (
            f"echo {quote(rule)} | sudo tee -a {_RULES}",
            "sudo udevadm control --reload",
            "sudo udevadm trigger --subsystem-match=input",
        ),
    )


def _keyboards(root: Path) -> list[_Device]:
    """Returns the first node with digit keys of each device."""
    nodes = sorted(
        (path.name for path in (root / "sys/class/input").glob("event*")),
        key=lambda node: (len(node), node),
    )
    by_socket: dict[str, _Device] = {}
    for device in (_describe(root, node) for node in nodes):
        if device.has_digits:
            by_socket.setdefault(device.socket or device.node, device)
    return list(by_socket.values())


def _describe(root: Path, node: str) -> _Device:
    def text(name: str) -> str:
        try:
            file = root / "sys/class/input" / node / "device" / name
            return printable(file.read_text(errors="replace").strip())
        except OSError:
            return ""

    # The key bitmap is words of 32 or 64 bits, the lowest last. The digit row is in that one.
    words = re.findall("[0-9a-f]+", text("capabilities/key"))
    return _Device(
        node=node,
        name=text("name"),
        usb_id=f"{text('id/vendor')}:{text('id/product')}",
        socket=text("phys").partition("/")[0],
        has_digits=bool(words) and int(words[-1], 16) & _DIGIT_KEYS == _DIGIT_KEYS,
    )


def _stable_path(root: Path, device: _Device, keyboards: list[_Device]) -> str:
    """Returns a link in by-id; or in by-path for two of a kind, whose serial numbers may match."""
    has_twin = sum(other.usb_id == device.usb_id for other in keyboards) > 1
    for folder in ("by-path",) if has_twin else ("by-id", "by-path"):
        for link in sorted((root / "dev/input" / folder).glob("*")):
            if Path(os.path.realpath(link)).name == device.node:
                return f"/dev/input/{folder}/{link.name}"
    return f"/dev/input/{device.node}"
