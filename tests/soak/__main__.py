"""python -m tests.soak: runs the soak and prints the verdict. The exit status is 1 on a finding."""

import argparse
import asyncio
import logging
import random
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from time import time

from tests.soak.oracle import judge
from tests.soak.record import Record
from tests.soak.report import report, trace
from tests.soak.run import soak


def main():
    parser = argparse.ArgumentParser("python -m tests.soak", description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=random.randrange(1_000_000))
    parser.add_argument("--keep", action="store_true", help="keep the files of a clean run too")
    parser.add_argument("--judge", type=Path, metavar="RECORD", help="judge an earlier run again")
    parser.add_argument(
        "--trace", metavar="READER@SECONDS", help="also list what happened around that moment"
    )
    parser.add_argument("--daemon-from", type=Path, metavar="CHECKOUT", help="soak other sources")
    options = parser.parse_args()
    record = Record.load(options.judge) if options.judge else None
    if record is None:
        folder = Path(tempfile.mkdtemp(prefix="readerd-soak-"))
        print(f"seed {options.seed}, in {folder}", file=sys.stderr)
        logging.disable(logging.ERROR)  # the client and pymodbus comment on every fault
        # Ends like Ctrl-C, so that no daemon is left to open the ptys of later programs.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        checkout = options.daemon_from and options.daemon_from.absolute()
        record = asyncio.run(soak(folder, options.minutes, options.seed, _show_progress, checkout))
        record.save(folder / "record.json.gz")
    verdict = judge(record)
    print(report(record, verdict))
    if options.trace:
        reader, _, seconds = options.trace.partition("@")
        print(trace(record, reader, float(seconds)))
    if not (options.judge or options.keep or verdict.findings):
        shutil.rmtree(folder)
    return 1 if verdict.findings else 0


def _show_progress(record):
    sample = record.samples[-1]
    print(
        f"{time() - record.start:5.0f} s: process {sample.process}, {len(record.visits)} visits, "
        f"{sample.memory / 1e6:.1f} MB, {sample.objects} objects, "
        f"{sample.descriptors} descriptors, {sample.tasks} tasks",
        file=sys.stderr,
    )


sys.exit(main())
