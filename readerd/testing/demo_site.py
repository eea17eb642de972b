"""The demo's configuration: its readers' labels, a tag list, two doors and a lock."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from readerd.testing.simulator import Simulator

# The name and group of each reader's first sample cards. The next card is in no list.
_HOLDERS = (("Day shift", "staff"), ("Visitor", "guests"), ("Electrician", "staff, technicians"))
_PALLETS = (("Pallet 1", ""), ("Pallet 2", ""), ("Pallet 3", ""))
_PLACES: dict[str, dict[str, Any]] = {
    "balluff": {"label": "Conveyor"},
    "easyident": {"label": "Time clock"},
    "keyboard": {"label": "Kiosk"},
    "osdp": {"label": "Front door", "allow": ["staff"]},
    "parsec": {"label": "Canteen"},
    "pcsc": {"label": "Reception"},
    "schlegel": {"label": "Plant room", "allow": ["technicians"]},
    "serial": {"label": "Workshop"},
}


def demo_site(simulators: Mapping[str, Simulator], folder: Path) -> dict[str, Any]:
    """Writes a tag list into `folder`, and returns the sections `readers`, `tags` and `switches`.

    `simulators` has one of each family. The first tag opens the front door, and the plant room
    refuses it. The lock is the reader's own relay, so it needs no extra.
    """
    rows = {
        simulator.sample_card(number).uid: holder
        for name, simulator in simulators.items()
        for number, holder in enumerate(_PALLETS if name == "balluff" else _HOLDERS)
    }
    path = folder / "tags.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["uid", "name", "groups"])
        writer.writerows([f"0x{uid}", *holder] for uid, holder in rows.items())
    readers = {name: one.settings(**_PLACES.get(name, {})) for name, one in simulators.items()}
    return {
        "readers": readers,
        "tags": path,
        "switches": {"lock": {"reader": "osdp", "pulse": "1s", "output": 0}},
    }
