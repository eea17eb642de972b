import json
import os
import re
import subprocess
import sys

from readerd.service.nonblocking_writer import MAX_WAITING, NonBlockingWriter

PROGRAM = r"""
import logging, os, sys
from readerd.log import get_logger
from readerd.service.logs import configure_logs

def log(stream, **options):
    os.environ["JOURNAL_STREAM"] = stream
    configure_logs(**options)
    get_logger().debug("hidden")
    get_logger(reader="door").info("online", model="R\n<0>\x1b[2J\x9b", firmware=None)
    logging.getLogger("library").info("hidden")
    logging.getLogger("library").warning("%d left", 3)

stderr = os.fstat(2)
log("1:2")
log("", as_json=True)
log(f"{stderr.st_dev}:{stderr.st_ino}")
get_logger().error("fault", exc_info=KeyError("why"))
"""

FLOOD = r"""
import sys
from readerd.log import get_logger
from readerd.service import logs

logs.configure_logs(as_json=True)
for _ in range(3000):
    get_logger().info("x" * 1000)
print(flush=True)
logs._sink().writer.flush(30)
get_logger().info("last")
logs._sink().writer.flush(30)
"""


def test_the_three_forms():
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    lines = result.stderr.splitlines()
    online = r'online reader=door model="R\n<0>\u001b[2J\x9b"'
    time = r"20\d\d-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z "
    assert [re.sub(time, "TIME ", line) for line in lines[:2]] == [
        f"TIME info    {online}",
        "TIME warning 3 left source=library",
    ]
    first, second = map(json.loads, lines[2:4])
    assert (first["event"], first["model"]) == ("online", "R\n<0>\x1b[2J\x9b")
    assert second.keys() == {"time", "level", "event", "source"}
    journald = [f"<6>{online}", "<4>3 left source=library", "<3>fault", "<3>  KeyError: 'why'"]
    assert lines[4:] == journald
    assert result.stdout == ""


def test_lines_that_nobody_reads_are_dropped_and_counted():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", FLOOD], **pipes) as program:
        program.stdout.readline()
        entries = list(map(json.loads, program.stderr))
    kept = [entry for entry in entries if "count" not in entry]
    assert kept[-1]["event"] == "last"
    assert len(kept) + sum(entry.get("count", 0) for entry in entries) == 3001
    assert len(kept) < 1500


def test_a_stalled_writer_loses_nothing_that_it_accepted():
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, False)
    with os.fdopen(read_end, "rb") as pipe, os.fdopen(write_end, "w") as stream:
        writer, taken = NonBlockingWriter(stream), b""
        while writer.offer(piece := os.urandom(100_000)):
            taken += piece
        assert MAX_WAITING <= len(taken) < 3 * MAX_WAITING
        assert pipe.read(len(taken)) == taken
