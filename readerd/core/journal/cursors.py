"""Cursors: `<journal name>:<seq>`, the position from which a subscriber continues."""

from readerd.core.journal.queries import Extent


def position_in(extent: Extent, cursor: str) -> int | None:
    """Returns the cursor's seq, or None if the cursor is from another journal."""
    name, _, seq = cursor.rpartition(":")
    return int(seq) if name in ("", extent.name) else None


def count_after(extent: Extent, cursor: str) -> int:
    """Returns how many stored events follow the cursor. All of them follow a foreign cursor."""
    position = position_in(extent, cursor) or 0
    passed = max(extent.first_seq - 1, position if position <= extent.last_seq else 0)
    return extent.last_seq - passed
