"""Writes a file that only its owner can read, whole or not at all."""

import os
import tempfile
from pathlib import Path

from readerd.errors import UsageError


def check_writable(path: Path, overwrite: bool) -> None:
    """Raises UsageError if `path` cannot be written. Call it before the slow work."""
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is not a regular file")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise UsageError(f"cannot write {path}: {folder} is not a folder that you may write to")


def write_private(path: Path, content: bytes, overwrite: bool) -> None:
    """Writes atomically with mode 0600. Raises UsageError if the file exists, or OSError."""
    target = Path(os.path.realpath(path)) if overwrite else path
    try:
        descriptor, name = tempfile.mkstemp(dir=target.parent, prefix=".readerd-")
        temporary = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            if overwrite:
                temporary.replace(target)
            else:
                _move_unless_taken(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _move_unless_taken(temporary: Path, target: Path) -> None:
    try:
        target.hardlink_to(temporary)
    except FileExistsError:
        raise
    except OSError:  # a memory stick's file system has no links
        target.touch(mode=0o600, exist_ok=False)
        temporary.replace(target)


def _exists(path: Path) -> UsageError:
    return UsageError(f"{path} exists; choose another name, or add --overwrite")
