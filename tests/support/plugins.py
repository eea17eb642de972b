"""Drivers from other packages, for a test in this process."""

import sys
from contextlib import contextmanager
from pathlib import Path

from readerd.drivers import registry

EXAMPLE = Path(__file__).parents[2] / "examples" / "readerd-acme"


def write_package(folder, name, entry_points, source=""):
    """As if the package `name`, which is one module, had been installed into `folder`."""
    info = folder / f"{name}-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[readerd.drivers]\n{entry_points}\n")
    (folder / f"{name}.py").write_text(source)


@contextmanager
def on_path(*folders):
    before = list(sys.path)
    sys.path[:0] = map(str, folders)
    _forget_families()
    try:
        yield
    finally:
        sys.path[:] = before
        _forget_families()
        for name, module in list(sys.modules.items()):
            if (vars(module).get("__file__") or "").startswith(tuple(map(str, folders))):
                del sys.modules[name]


def _forget_families():
    registry._entry_points.cache_clear()
    registry.load_family.cache_clear()
