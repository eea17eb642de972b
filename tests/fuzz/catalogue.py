"""Finds the targets, which need no atheris.

A target is a module in targets/. It has `SEEDS`, `WORDS` for the fuzzer to splice in, and
`check(data)`, which raises if the product misbehaves. If it also has a context manager
`surroundings(folder)`, `check` gets what that gives as its first argument. `HAS_VALUES` marks a
target that reads JSON or YAML.
"""

from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path

_HERE = Path(__file__).parent
FINDINGS = _HERE / "findings"
NAMES = sorted(path.stem for path in (_HERE / "targets").glob("*.py"))


def load(name):
    return import_module(f"tests.fuzz.targets.{name}")


def findings(name):
    """The files with inputs on which this target once failed."""
    return sorted((FINDINGS / name).glob("*"))


@contextmanager
def opened(name, folder):
    """Gives the target as a function of bytes. Its files stay in `folder`."""
    target = load(name)
    if hasattr(target, "surroundings"):
        with target.surroundings(folder) as surroundings:
            yield partial(target.check, surroundings)
    else:
        yield target.check
