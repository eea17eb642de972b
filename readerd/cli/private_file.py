"""Writes a file that only its owner can read, whole or not at all."""

import os
import tempfile
from pathlib import Path

from readerd.errors import UsageError


def check_writable(path: Path, overwrite: bool) -> None:
    """Before the work whose result would have nowhere to go."""
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)
    if path.exists() and not path.is_file():
        raise UsageError(f"{path} is no regular file")
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise UsageError(f"cannot write {path}: {folder} is no folder that you may write to")


def write_private(path: Path, content: bytes, overwrite: bool) -> None:
    target = Path(os.path.realpath(path)) if overwrite else path
    try:
        descriptor, name = tempfile.mkstemp(dir=target.parent, prefix=".readerd-")
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            if overwrite:
                draft.replace(target)
            else:
                _move_unless_taken(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except FileExistsError:
        raise _exists(path) from None
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None


def _move_unless_taken(draft: Path, target: Path) -> None:
    try:
        target.hardlink_to(draft)
    except FileExistsError:
        raise
    except OSError:  # a memory stick's file system has no links
        target.touch(mode=0o600, exist_ok=False)
        draft.replace(target)


def _exists(path: Path) -> UsageError:
    return UsageError(f"{path} exists; choose another name, or add --overwrite")
