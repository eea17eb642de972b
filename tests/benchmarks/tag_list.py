"""A large tag list: the time until a save is in force, the event loop's longest stall, a look-up.

Each tag has a name, two groups and one of 1,000 last days. A task that never sleeps measures each
turn of the loop, from the save until the old list is freed and the copy is stored. The stall is in
processor time of the whole process, so that other programs on the machine do not count.
"""

import asyncio
import tempfile
from datetime import date, timedelta
from pathlib import Path
from time import monotonic, process_time
from timeit import timeit

from readerd.config.journal import JournalSettings
from readerd.config.tags import TagSettings
from readerd.core.arrivals.tag_list import open_tag_list
from readerd.core.journal import open_journal
from tests.benchmarks.timing import is_quick, without_daemon_log


def rows(count):
    days = [f"{date(2090, 1, 1) + timedelta(day):%d.%m.%Y}" for day in range(1000)]
    return "uid;name;groups;valid_until\r\n" + "".join(
        f"04A1B2{at:08X};Jörg Müller {at};staff, team {at % 50};{days[at % 1000]}\r\n"
        for at in range(count)
    )


async def measure(count, folder):
    file, content = folder / "tags.csv", rows(count).encode()
    file.write_text(rows(count - 1))
    async with (
        open_journal(JournalSettings(path=folder / "events.db"), "bench") as journal,
        open_tag_list(TagSettings(file=file), journal) as tags,
    ):
        file.write_bytes(content)
        saved, in_force, stall = monotonic(), None, 0
        while not in_force or monotonic() < in_force + 0.3:
            before = process_time()
            await asyncio.sleep(0)
            stall = max(stall, process_time() - before)
            if not in_force and tags.status().count == count:
                in_force = monotonic()
        tag = "04A1B200000001", "fixed", ["staff"]
        assert tags.decide(*tag).access == "granted"
        look_up = timeit(lambda: tags.decide(*tag), timer=process_time, number=10_000) / 10_000
    return in_force - saved, stall, look_up


def main(quick):
    print("| Tags | Save to in force | Longest stall | Look-up |\n|---|---|---|---|")
    for count in (100,) if quick else (100, 100_000, 200_000):
        with without_daemon_log(), tempfile.TemporaryDirectory() as folder:
            took, stall, look_up = asyncio.run(measure(count, Path(folder)))
        print(f"| {count:,} | {took:.1f} s | {stall * 1000:.0f} ms | {look_up * 1e6:.1f} µs |")


if __name__ == "__main__":
    main(is_quick(__doc__))
