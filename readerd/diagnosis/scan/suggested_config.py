"""What a scan found, as a configuration."""

from collections import Counter
from collections.abc import Iterable

import yaml

from readerd.diagnosis.doctor.serial_reader import describe
from readerd.diagnosis.scan.one_port import Discovery
from readerd.values import printable


def configuration_for(discoveries: Iterable[Discovery]) -> str:
    """Returns YAML text with one reader for each discovery."""
    counts: Counter[str] = Counter()
    lines = ["# Found by readerd scan. Name each reader after its place, such as door.", "readers:"]
    for found in discoveries:
        counts[found.driver] += 1
        name = found.driver + (f"-{counts[found.driver]}" if counts[found.driver] > 1 else "")
        entry = yaml.safe_dump({name: found.entry()}, sort_keys=False, width=10_000).splitlines()
        if note := remark(found):
            entry[0] += f"  # {printable(note)}"
        lines += [f"  {line}" for line in entry]
    return "\n".join(lines) + "\n"


def remark(found: Discovery) -> str:
    """Returns the comment beside a reader's name."""
    if found.settings.get("listen_only"):
        return "it sends, but does not answer: check the wire that carries requests to it"
    return describe(found.identity)
