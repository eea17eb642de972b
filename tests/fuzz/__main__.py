"""Runs atheris on readerd's parsers, one after the other.

What it learns stays in build/fuzz/, so each run goes on from the last. An input that fails is saved
in tests/fuzz/findings/, where pytest runs it from then on.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from tests.fuzz.catalogue import NAMES

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build" / "fuzz"


def fuzz(name, seconds):
    """Prints the target's row, and returns whether it held."""
    corpus, log = WORK / name, WORK / f"{name}.log"
    corpus.mkdir(parents=True, exist_ok=True)
    # libFuzzer ends its process without Python's clean-up, so the folder is made here.
    with tempfile.TemporaryDirectory() as folder, log.open("wb") as output:
        command = [sys.executable, "-m", "tests.fuzz.session", name, str(seconds), corpus, folder]
        ended = subprocess.run(command, cwd=ROOT, stdout=output, stderr=output, check=False)
    text = log.read_text(errors="replace")
    inputs = max(map(int, re.findall(r"(?m)^(?:#|stat::number_of\w+: +)(\d+)", text)), default=0)
    edges = max(map(int, re.findall(r" cov: (\d+)", text)), default=0)
    result = f"FAILED: see {log.relative_to(ROOT)}" if ended.returncode else "held"
    print(f"| {name} | {inputs:,} | {edges:,} | {result} |", flush=True)
    return not ended.returncode


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("--seconds", type=int, default=150, help="for each target (default: 150)")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(NAMES))
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(NAMES):
        parser.error(f"there is no target {min(unknown)!r}; known: {', '.join(NAMES)}")
    if arguments.seconds < 1:
        parser.error("--seconds is at least 1")
    if not find_spec("atheris"):
        parser.error("atheris is not installed; `make fuzz` installs it")
    print("| Target | Inputs | Edges reached | Result |\n|---|---|---|---|", flush=True)
    held = [fuzz(name, arguments.seconds) for name in arguments.targets or NAMES]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
