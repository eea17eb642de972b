"""Reads and replaces the tag list's file. These functions block."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from readerd.api.queries import fold_name
from readerd.config.model import Config
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list.parser import MAX_SIZE, parse
from readerd.core.arrivals.tag_list.table import TagTable
from readerd.errors import ConfigError
from readerd.values import suggestion

Version = tuple[int, ...]

_ACL = "system.posix_acl_access"


def version_of(path: Path) -> Version:
    """Returns a value that changes with the file's content or permissions, and if it goes."""
    try:
        found = path.stat()
    except OSError as error:
        return (error.errno or 0,)
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def read_content(path: Path) -> bytes:
    """Returns the bytes, up to one more than a list may have. Raises `ConfigError`."""
    try:
        # Without O_NONBLOCK, opening a named pipe would wait for a writer.
        with open(path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)) as file:
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                raise ConfigError(f"{path}: cannot be read: it is not a regular file")
            return file.read(MAX_SIZE + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None


def replace_file(path: Path, content: bytes, mode: int | None) -> None:
    """Replaces the file atomically and durably. Raises `OSError`, and then changes nothing.

    Without `mode`, it keeps the owner, permissions and access control list. Callers must not
    write one path at the same time.
    """
    temporary = path.with_name(f".{path.name}.new")
    try:
        temporary.unlink(missing_ok=True)
        descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode or 0o600)
        with os.fdopen(descriptor, "wb") as file:
            if mode is None:
                _copy_permissions(path, descriptor)
            file.write(content)
            file.flush()
            os.fsync(file)
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
    with suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _copy_permissions(path: Path, descriptor: int) -> None:
    old, new = path.stat(), os.fstat(descriptor)
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.fchown(descriptor, old.st_uid, old.st_gid)
        except PermissionError as error:
            cause = "its owner and group cannot be kept; run this as root"
            raise OSError(error.errno, cause) from None
    names: list[str] = []
    with suppress(OSError, AttributeError):  # a system without extended attributes
        names = os.listxattr(path)
        os.removexattr(descriptor, _ACL)  # inherited from the folder
    for name in names:
        try:
            os.setxattr(descriptor, name, os.getxattr(path, name))
        except OSError:
            if name == _ACL:
                raise
    os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


def load_table(settings: TagSettings) -> TagTable:
    """Reads and parses the list. Raises `ConfigError`, with one line for each error."""
    return parse(read_content(settings.file), settings.notation, str(settings.file))


def check_tag_list(config: Config) -> list[str]:
    """Returns warnings about the configured list. Raises `ConfigError` if it is bad or missing."""
    if config.tags is None:
        return []
    table = load_table(config.tags)
    groups = table.groups()
    return table.warnings + [
        f"readers.{name}.allow: no tag is in the group {group!r}; {suggestion(group, groups)}"
        for name, reader in config.readers.items()
        for group in reader.allow or ()
        if fold_name(group) not in groups
    ]
