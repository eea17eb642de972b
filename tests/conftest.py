import gc
import os
import re
import resource
import signal
import tempfile
import uuid
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# A shell's background job ignores SIGINT, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# No test reaches the machine's own pcscd. libpcsclite reads this only once in a process.
os.environ["PCSCLITE_CSOCK_NAME"] = f"{tempfile.gettempdir()}/pcscd-{uuid.uuid4().hex}/pcscd.comm"


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keeps the test modules out of garbage collection, whose pauses would stall the simulators."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.collect()
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """The tests that need a longer timeout start first, so that the run does not end on them."""
    items.sort(key=lambda item: item.get_closest_marker("timeout") is None)


@pytest.fixture(autouse=True)
def _own_folders(tmp_path_factory, monkeypatch):
    """No test finds the socket or the journal of a daemon that really runs on this machine."""
    for name in ("RUNTIME_DIRECTORY", "STATE_DIRECTORY", "NOTIFY_SOCKET", "JOURNAL_STREAM"):
        monkeypatch.delenv(name, raising=False)
    folder = tmp_path_factory.mktemp("xdg")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(folder))
    monkeypatch.setenv("XDG_STATE_HOME", str(folder))
    monkeypatch.setenv("READERD_SOCKET", str(folder / "none.sock"))


@pytest.fixture(autouse=True)
def _default_logs():
    """A subcommand that ran in this process has set logging up its own way."""
    yield
    structlog.reset_defaults()


_LIMITS_PAGE = Path(__file__).parents[1] / "docs" / "limits.md"
_TESTS_OF_LIMITS = set(re.findall(r"<!-- (tests/\S+) -->", _LIMITS_PAGE.read_text()))
_MEMORY_CAP = 512 << 20


@pytest.fixture(autouse=True)
def _memory_cap(request):
    """The test of a limit, and each process that it starts, can grow only so much."""
    before = resource.getrlimit(resource.RLIMIT_DATA)
    is_in_browser = "browser" in request.fixturenames  # Chromium reserves gigabytes
    if request.node.nodeid.partition("[")[0] in _TESTS_OF_LIMITS and not is_in_browser:
        in_use = int(re.search(r"VmData:\s*(\d+)", Path("/proc/self/status").read_text())[1]) << 10
        resource.setrlimit(resource.RLIMIT_DATA, (in_use + _MEMORY_CAP, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_DATA, before)
