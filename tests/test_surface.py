from pathlib import Path

from tests.surface import surface

PINNED = set(Path(__file__).with_name("surface.txt").read_text().splitlines())


def test_nothing_public_is_removed_or_changed():
    assert sorted(PINNED - surface()) == []


def test_nothing_becomes_public_by_accident():
    assert sorted(surface() - PINNED) == [], (
        "if these are to stay for good, add them to surface.txt"
    )
