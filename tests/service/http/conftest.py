import pytest

from readerd.core.journal import recorder
from readerd.testing import SchlegelSimulator
from tests.support.http import served
from tests.support.waiting import PATIENCE


@pytest.fixture(autouse=True)
def _patient_journal(monkeypatch):
    """On a busy machine, events would go out before they are stored, and have no cursor."""
    monkeypatch.setattr(recorder, "COMMIT_TIMEOUT", PATIENCE)


@pytest.fixture
async def reader():
    async with SchlegelSimulator() as simulator:
        yield simulator


@pytest.fixture
async def site(tmp_path, reader):
    """Its reader, "door", is online, and its journal holds that one event."""
    async with served(tmp_path, {"door": reader.settings(mode="both")}) as running:
        yield running
