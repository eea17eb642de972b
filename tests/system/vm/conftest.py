import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from anyio.from_thread import start_blocking_portal

from readerd.testing import SchlegelSimulator
from tests.system.vm.guest import Guest

ROOT = Path(__file__).parents[3]


def build(script):
    """Runs a build script, and returns the path that it prints."""
    return ROOT / subprocess.check_output([ROOT / script], text=True).strip()


@pytest.fixture(scope="module")
def portal():
    """An event loop in a thread, so that the reader answers while a test waits for the guest."""
    with start_blocking_portal() as portal:
        yield portal


@pytest.fixture(scope="module")
def reader(portal):
    with portal.wrap_async_context_manager(portal.call(SchlegelSimulator)) as simulator:
        yield simulator


@pytest.fixture(scope="module")
def guest(tmp_path_factory, reader):
    """The running guest, with the package and an unpacked plug-in in /srv."""
    folder = tmp_path_factory.mktemp("guest")
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "-t", folder / "plug-in", ROOT / "examples/readerd-acme"], check=True)
    with tarfile.open(folder / "files", "w") as files:
        files.add(build("packaging/build-deb"), "readerd.deb")
        files.add(folder / "plug-in", "plug-in")
    guest = Guest(build("tests/system/vm/build-guest"), folder, folder / "files", reader.port)
    try:
        guest.boot()
        guest.run("tar -x -f /dev/vdb -C /srv")
        yield guest
    finally:
        guest.cut_power()
        (folder / "disk").unlink()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Adds the end of the guest's log to a failure."""
    report = yield
    if call.when == "call" and call.excinfo and call.excinfo.errisinstance(AssertionError):
        _, log = item.funcargs["guest"].attempt("journalctl -n 60 --no-hostname")
        report.sections.append(("the guest's log", log))
    return report
