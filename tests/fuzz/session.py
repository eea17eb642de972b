"""One target under atheris, in a process of its own."""

import sys
from pathlib import Path
from random import Random

import atheris

from tests.fuzz import catalogue
from tests.fuzz.awkward import swap_value

LIMITS = ["-max_len=4200", "-timeout=20", "-rss_limit_mb=1024"]


def mutate_text(data, longest, seed):
    source = Random(seed)
    if source.random() < 0.5:
        return atheris.Mutate(data, longest)
    return swap_value(data, source)[:longest]


def main(name, seconds, corpus, folder):
    with atheris.instrument_imports(include=["readerd", "ndef"]):
        target = catalogue.load(name)
    for number, seed in enumerate([*target.SEEDS, *map(Path.read_bytes, catalogue.findings(name))]):
        Path(corpus, f"seed-{number}").write_bytes(seed)
    words = Path(folder, "words")
    escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in target.WORDS)
    words.write_text("".join(f'"{word}"\n' for word in escaped))
    found = catalogue.FINDINGS / name
    found.mkdir(parents=True, exist_ok=True)
    options = [
        f"-max_total_time={seconds}",
        f"-dict={words}",
        f"-artifact_prefix={found}/",
        "-report_slow_units=20",
        "-print_final_stats=1",
    ]
    with catalogue.opened(name, Path(folder)) as check:
        mutator = {"custom_mutator": mutate_text} if hasattr(target, "HAS_VALUES") else {}
        atheris.Setup([name, *options, *LIMITS, corpus], check, **mutator)
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
