"""Reads the tag list's file. These functions block."""

import os
import stat
from pathlib import Path

from readerd.config.model import Config
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list.cells import fold
from readerd.core.arrivals.tag_list.parser import MAX_SIZE, parse
from readerd.core.arrivals.tag_list.table import TagTable
from readerd.errors import ConfigError
from readerd.values import suggestion

Version = tuple[int, ...]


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
        if fold(group) not in groups
    ]
