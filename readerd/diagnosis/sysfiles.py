"""Reads /sys and /proc. A file that has vanished or is not readable counts as empty."""

import os
from pathlib import Path

ROOT = Path("/")
_MAX_TEXT = 1 << 20


def text_of(path: Path) -> str:
    try:
        with path.open(errors="replace") as file:
            return file.read(_MAX_TEXT).strip()
    except OSError:
        return ""


def entries_of(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def target_of(link: Path) -> str:
    try:
        return str(link.readlink())
    except OSError:
        return ""


def real(path: Path | str) -> Path:
    """Unlike `Path.resolve`, this does not raise on a loop of links."""
    return Path(os.path.realpath(path))


def is_same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
