"""PC/SC readers in `scan` and `doctor`."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from readerd.drivers.inspection import Finding, Found, Identity, Inspector
from readerd.drivers.pcsc import statuses
from readerd.drivers.pcsc.libpcsclite import LibraryContext
from readerd.drivers.pcsc.settings import SCHEME, find_reader, is_for_tags
from readerd.errors import OfflineError, ReaderdError
from readerd.values import printable

_SMART_CARD_CLASS = "0b"
_CLAIMED = Finding(
    "fault",
    "the kernel's pn533_usb has claimed a reader, so pcscd cannot use it",
    "block that module, and then plug the reader in again",
    (
        "echo 'blacklist pn533_usb' | sudo tee /etc/modprobe.d/readerd-pcsc.conf",
        "sudo modprobe -r pn533_usb",
    ),
)
_NO_PCSCD = Finding(
    "fault",
    "pcscd is not running, and PC/SC readers need it",
    "install and start it",
    ("sudo apt install pcscd", "sudo systemctl enable --now pcscd.socket"),
)
_REFUSED = Finding(
    "fault",
    "polkit does not let this user use pcscd",
    "only local log-ins may; join the group readerd and, unless you installed readerd's Debian "
    "package, add the rule that admits it",
    (
        'sudo "$(command -v readerd)" units /usr/local/lib',
        "sudo ln -sf /usr/local/lib/polkit-1/rules.d/70-readerd-pcsc.rules /etc/polkit-1/rules.d/",
    ),
)
_NO_DRIVER = Finding(
    "fault",
    "a smart card reader is plugged in, and pcscd does not list it",
    "it may need its maker's driver, such as libacsccid1; pcscd's log says more",
    ("journalctl -u pcscd",),
)


class PcscInspector(Inspector):
    """Asks pcscd for the names of its readers, and touches no card."""

    def find(self, root: Path) -> Mapping[str, Found]:
        try:
            names = _list_readers(root)
        except ReaderdError:
            return {}  # `check` says why
        return {
            _port_of(name, names): Found(Identity(model=printable(name)))
            for name in filter(is_for_tags, names)
        }

    def check(self, root: Path, port: str | None) -> Sequence[Finding]:
        if port and not port.startswith(SCHEME):
            return []
        interfaces = list(root.glob("sys/bus/usb/devices/*:*"))
        is_claimed = any((one / "driver").resolve().name == "pn533_usb" for one in interfaces)
        is_plugged_in = any(map(_is_smart_card_reader, interfaces))
        if not (port or is_claimed or is_plugged_in):
            return []
        findings = [_CLAIMED] if is_claimed else []
        try:
            names = _list_readers(root)
        except ReaderdError as error:
            known = {statuses.NO_SERVICE: _NO_PCSCD, statuses.REFUSED: _REFUSED}
            findings.append(known.get(error.code or 0) or Finding("fault", str(error)))
        else:
            with suppress(OfflineError):  # trying the reader reports a wrong name
                if port and find_reader(port, names):
                    return []
            if is_plugged_in and not (names or is_claimed):
                findings.append(_NO_DRIVER)
        # Many laptops have a smart card reader that nobody means to use.
        return findings if port else [replace(one, level="warning") for one in findings]


def _list_readers(root: Path) -> list[str]:
    if not Path(os.environ.get("PCSCLITE_CSOCK_NAME") or root / "run/pcscd/pcscd.comm").exists():
        raise statuses.error_for(statuses.NO_SERVICE)
    with closing(LibraryContext()) as context:
        return context.readers()


def _is_smart_card_reader(interface: Path) -> bool:
    with suppress(OSError):
        return (interface / "bInterfaceClass").read_text().strip() == _SMART_CARD_CLASS
    return False


def _port_of(name: str, names: list[str]) -> str:
    """Leaves out the name's two counters if it can: they change with the order of plugging in."""
    short = SCHEME + re.sub(r" \w\w \w\w$", "", name)
    with suppress(OfflineError):
        if find_reader(short, names) == name:
            return short
    return SCHEME + name
