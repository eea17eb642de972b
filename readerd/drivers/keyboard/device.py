"""Opens and grabs an event device, or opens a FIFO that stands in for one."""

import errno
import fcntl
import os
import stat
import struct
from contextlib import suppress
from io import FileIO

from readerd.errors import OfflineError

_INPUT_MAJOR = 13
# From linux/input.h. They are the same for 32 and 64 bits, on x86, ARM and RISC-V.
EVIOCGRAB, EVIOCSMASK, EVIOCGNAME_256 = 0x40044590, 0x40104593, 0x81004506
# `struct input_mask` for the type EV_MSC, with an empty set of codes to let through.
NO_SCAN_CODES = struct.pack("=IIQ", 4, 0, 0)
_CAUSES = {
    errno.ENOENT: "no such device",
    errno.ENODEV: "no such device",
    errno.EACCES: "permission denied; readerd doctor shows the udev rule for it",
    errno.EPERM: "not permitted; a systemd service needs DeviceAllow=char-input r",
    errno.EBUSY: "another program has grabbed it",
    errno.ENOTTY: "not an event device",
    errno.EINVAL: "not an event device",
}


def is_input(status: os.stat_result) -> bool:
    """Whether the file is an input device or a FIFO."""
    is_device = stat.S_ISCHR(status.st_mode) and os.major(status.st_rdev) == _INPUT_MAJOR
    return is_device or stat.S_ISFIFO(status.st_mode)


def open_nonblocking(path: str) -> FileIO:
    """Opens the file for reading only. Raises OSError."""
    return FileIO(os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY))


def open_device(path: str) -> tuple[FileIO, str | None]:
    """Returns the grabbed device and its name; a FIFO has none. It can block.

    Closing the file ends the grab. Raises OfflineError.
    """
    file = None
    try:
        # Look first: merely opening another device, such as a watchdog, can have effects.
        status = os.stat(path)  # noqa: PTH116
        if not is_input(status):
            raise OfflineError(f"{path}: not an event device")
        file = open_nonblocking(path)
        return file, None if stat.S_ISFIFO(status.st_mode) else _grab(file)
    except OSError as error:
        if file:
            file.close()
        cause = _CAUSES.get(error.errno or 0) or str(error.strerror).lower()
        raise OfflineError(f"{path}: {cause}") from None


def _grab(file: FileIO) -> str | None:
    fcntl.ioctl(file, EVIOCGRAB, 1)
    # The kernel may queue only 64 events for us. Without scan codes, a ten-digit number fits.
    with suppress(OSError):
        fcntl.ioctl(file, EVIOCSMASK, NO_SCAN_CODES)
    name = bytes(256)
    with suppress(OSError):
        name = fcntl.ioctl(file, EVIOCGNAME_256, name)
    return name.partition(b"\0")[0].decode(errors="replace").strip() or None
